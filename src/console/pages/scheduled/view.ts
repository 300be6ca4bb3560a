import type { ScheduledRecord, Survey } from "../../../source/operate/scheduled-list.ts"
import type { Fate } from "../../../source/operate/scheduled-take.ts"
import { describeDuration } from "../../../telemetry/duration.ts"
import { type Content, type Html, html } from "../../core/html.ts"
import { path, withQuery } from "../../core/path.ts"
import { page, type Reply } from "../../core/reply.ts"
import type { Visit } from "../../core/request.ts"
import { card, counted, csrfInput, empty, figure, hiddenInput, pager, postButton, table } from "../../view/parts.ts"
import { showTime } from "../letters/reason-view.ts"
import { previewOf } from "../record/view.ts"

/** Which page of which list. It travels with the list's forms, for the way back. */
export interface Place {
  readonly queue: string
  readonly from?: string | undefined
}

export const addressOf = ({ queue, from }: Place, fate?: Fate): string =>
  withQuery(path`/queues/${queue}/scheduled` + (fate === undefined ? "" : `/${fate}`), { from })

const crumbsOf = ({ queue }: Place) => [
  { label: "Queues", href: "/" },
  { label: queue, href: path`/queues/${queue}` }
]

export const countOf = (count: number): string => counted(count, "scheduled record")

const HEAD = html`<th>Payload</th><th>Due (UTC) and id</th>`

const cells = ({ id, dueMs, bytes }: ScheduledRecord, nowMs: number): Html =>
  html`<td class="wide"><div class="mono letter-message">${previewOf(bytes)}</div></td>
    <td>${showTime(new Date(dueMs).toISOString())}
      <span class="muted">${dueMs > nowMs ? `in ${describeDuration(Math.ceil((dueMs - nowMs) / 1000))}` : "due now"}</span>
      <div class="mono muted scheduled-id">${id}</div></td>`

/** `next` is the id that starts the page after these records. */
export const listView = (
  visit: Visit,
  place: Place,
  survey: Survey,
  records: ReadonlyArray<ScheduledRecord>,
  next: string | undefined
): Reply => {
  const frame = { title: "Scheduled records", crumbs: crumbsOf(place) }
  const { total, before, previous, seen } = survey
  if (records.length === 0) {
    const advice = html`A record that <code>Tx.emit</code> delays will wait here.`
    return page(frame, card("", empty("No scheduled records", advice)))
  }
  const steps = pager(
    `${figure(before + 1)}–${figure(before + records.length)} of ${figure(total)}`,
    previous && addressOf({ ...place, from: previous }),
    next && addressOf({ ...place, from: next })
  )
  const all = (fate: Fate, label: string): Content =>
    postButton(visit, addressOf({ queue: place.queue }, fate), label, {
      look: "small",
      fields: { seen, count: String(total) }
    })
  const rows = visit.user.readOnly ? plainTable(records, survey.nowMs) : selectionForm(visit, place, survey, records)
  return page(
    frame,
    card(
      countOf(total),
      html`<div class="letter-list scheduled-list">${rows}</div>${steps}`,
      html`<div class="letter-buttons">${all("run-now", `Run all ${figure(total)} now…`)}${all("cancel", `Cancel all ${figure(total)}…`)}</div>`
    )
  )
}

const plainTable = (records: ReadonlyArray<ScheduledRecord>, nowMs: number): Html =>
  table(
    "Scheduled records",
    HEAD,
    records.map((record) => html`<tr>${cells(record, nowMs)}</tr>`)
  )

const selectionForm = (visit: Visit, place: Place, survey: Survey, records: ReadonlyArray<ScheduledRecord>): Html => {
  const cancel = addressOf(place, "cancel")
  const head = html`<th class="tick"><input type="checkbox" data-select-all="record" class="with-script"
    aria-label="Select all on this page"></th>${HEAD}<th><span class="hidden-label">Actions</span></th>`
  const rows = records.map((record, index) => {
    const name = `record ${survey.before + index + 1}`
    return html`<tr><td class="tick"><input type="checkbox" name="record" value=${record.id} aria-label="Select ${name}"></td>
      ${cells(record, survey.nowMs)}
      <td><div class="letter-buttons">
        <button class="small" name="only" value=${record.id} aria-label="Run now: ${name}">Run now</button>
        <button class="small" name="only" value=${record.id} formaction=${cancel} aria-label="Cancel ${name}">Cancel…</button>
      </div></td></tr>`
  })
  // Enter on a checkbox presses the form's first button, which must not be that of the first row.
  return html`<form method="post" action=${addressOf(place, "run-now")}>${csrfInput(visit)}
    <div class="toolbar letter-bar"><button class="small">Run selected now</button>
      <button class="small" formaction=${cancel}>Cancel selected…</button></div>
    ${table("Scheduled records", head, rows)}</form>`
}

interface Question {
  readonly fate: Fate
  readonly count: number
  /** The soonest of them. */
  readonly examples: ReadonlyArray<ScheduledRecord>
  readonly nowMs: number
  /** The fields that choose them. */
  readonly fields: ReadonlyArray<readonly [name: string, value: string]>
}

/** Shows what would be taken, and asks. */
export const confirmationView = (visit: Visit, place: Place, question: Question): Reply => {
  const { fate, count, examples, nowMs, fields } = question
  const [action, look, effect] =
    fate === "cancel"
      ? [`Cancel ${countOf(count)}`, "danger", "A cancelled record is deleted for good."]
      : [`Run ${countOf(count)} now`, "primary", "They join the queue in the order of their times."]
  return page({ title: `${action}?`, crumbs: [...crumbsOf(place), { label: "Scheduled", href: addressOf(place) }] }, [
    card(
      count > examples.length && `The soonest ${examples.length}`,
      html`<div class="letter-list scheduled-list">${plainTable(examples, nowMs)}</div>`
    ),
    html`<p>${effect} Records that have been scheduled since you looked will stay.</p>`,
    html`<form method="post" action=${addressOf(place, fate)} class="toolbar">${csrfInput(visit)}
      ${fields.map(([name, value]) => hiddenInput(name, value))}${hiddenInput("confirmed", "yes")}
      <button class=${look}>${action}</button><a class="button" href=${addressOf(place)}>Go back</a></form>`
  ])
}
