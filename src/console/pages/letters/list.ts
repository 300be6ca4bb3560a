import * as Effect from "effect/Effect"
import type { View } from "../../../deadletter/live-index.ts"
import type { Letter } from "../../../deadletter/mirror.ts"
import { type Content, type Html, html } from "../../core/html.ts"
import * as Page from "../../core/page.ts"
import { page } from "../../core/reply.ts"
import { CurrentVisit, type Visit } from "../../core/request.ts"
import { card, counted, csrfInput, empty, figure, hiddenInput, notice, pager, table } from "../../view/parts.ts"
import { previewOf } from "../record/view.ts"
import { groupsCard, messageText, wholeButtons } from "./groups.ts"
import { findIndexed, type LetterPage } from "./indexes.ts"
import { addressOf, idOf, isOwnSerial, type Listing, type Matches, match, readListing } from "./listing.ts"
import { kindBadge, showTime } from "./reason-view.ts"

const PAGE_SIZE = 50

export const listPage: LetterPage = Page.get("/dead-letters/:queue", ({ params, query }) =>
  Effect.gen(function* () {
    const visit = yield* CurrentVisit
    const { index } = yield* findIndexed(params.queue)
    const view = yield* index.look
    const asked = readListing(params.queue, query)
    const listing = isOwnSerial(view, asked.seen ?? 0) ? asked : { ...asked, seen: undefined }
    const frame = { title: params.queue, crumbs: [{ label: "Dead letters", href: "/dead-letters" }] }
    if (view.total === 0) {
      return page(frame, card("", empty("No dead letters", "A record that its handler cannot store will wait here.")))
    }
    const matches = match(view, listing)
    const seen = listing.seen ?? view.lastSerial
    return page(frame, [
      searchForm(listing),
      limitNotices(view, listing, matches),
      groupsCard(visit, listing, matches.groups, seen),
      lettersCard(visit, listing, matches.letters, seen)
    ])
  })
)

const searchForm = ({ queue, group, search }: Listing): Html =>
  html`<form method="get" action=${addressOf({ queue })} class="toolbar letter-search" role="search">
    ${group && hiddenInput("group", group)}
    <input type="search" name="q" value=${search ?? ""} maxlength="500" aria-label="Search payloads and reasons"
      placeholder="Search payloads and reasons">
    <button>Search</button>
    ${(group ?? search) && html`<a class="button" href=${addressOf({ queue })}>Show all</a>`}</form>`

/** Says where the page shows less than there is. */
const limitNotices = (view: View, listing: Listing, { newer, cut }: Matches): Content => [
  !view.isCurrent &&
    notice(
      "warn",
      html`The index of these ${counted(view.total, "dead letter")} is still being built, so the list and its counts
        are partial. <a href=${addressOf(listing)}>Reload</a>`
    ),
  view.skipped > 0 &&
    notice(
      "warn",
      html`Groups, search and buttons cover the newest ${figure(view.total - view.skipped)} of
        ${counted(view.total, "dead letter")}. Older ones appear as these go; <code>millrace errors</code> and
        <code>millrace replay-errors</code> reach them all.`
    ),
  cut > 0 && notice("warn", `The search covered only the start of ${counted(cut, "large payload")}.`),
  newer > 0 &&
    notice(
      "plain",
      html`${counted(newer, "newer dead letter")} came since the first page.
        <a href=${addressOf({ ...listing, page: undefined, seen: undefined })}>Show the newest</a>`
    )
]

const lettersCard = (visit: Visit, asked: Listing, letters: ReadonlyArray<Letter>, seen: number): Html => {
  if (letters.length === 0) {
    const all = html`<a href=${addressOf({ queue: asked.queue })}>Show all dead letters</a>`
    return card("", empty(asked.search === undefined ? "None is left here" : "No dead letter matches", all))
  }
  const pages = Math.ceil(letters.length / PAGE_SIZE)
  const number = Math.min(asked.page ?? 1, pages)
  const newer = (number - 1) * PAGE_SIZE
  const shown = letters.slice(Math.max(0, letters.length - newer - PAGE_SIZE), letters.length - newer).reverse()
  // Later pages keep to what the first one saw, so that arrivals do not shift them.
  const at = (to: number): Listing => ({ ...asked, page: to > 1 ? to : undefined, seen: to > 1 ? seen : undefined })
  const listing = at(number)
  const isMixed = letters.some(({ summary }) => summary.message !== letters[0]?.summary.message)
  const canChange = !visit.user.readOnly
  const rows = table(
    "Dead letters",
    html`${
      canChange &&
      html`<th class="tick"><input type="checkbox" data-select-all="letter" class="with-script"
        aria-label="Select all on this page"></th>`
    }<th>Payload</th><th>Reason</th><th>Failed (UTC)</th>${canChange && html`<th><span class="hidden-label">Actions</span></th>`}`,
    shown.map((letter, i) => row(listing, letter, newer + i + 1, canChange))
  )
  const steps = pager(
    `${figure(newer + 1)}–${figure(newer + shown.length)} of ${figure(letters.length)}`,
    number > 1 ? addressOf(at(number - 1)) : undefined,
    number < pages ? addressOf(at(number + 1)) : undefined
  )
  // Enter on a checkbox presses the form's first button, which must not be that of the first row.
  const form = html`<form method="post" action=${addressOf(listing, "/replay")}>${csrfInput(visit)}
    <div class="toolbar letter-bar"><button class="small">Replay selected</button>
      <button class="small" formaction=${addressOf(listing, "/drop")}>Drop selected…</button></div>${rows}</form>`
  return card(
    counted(letters.length, "dead letter"),
    html`<div class="letter-list">${canChange ? form : rows}</div>${steps}`,
    wholeButtons(
      visit,
      listing,
      { group: listing.group, seen, count: letters.length, isMixed },
      `all ${figure(letters.length)}`
    )
  )
}

export const previewLetter = ({ summary }: Letter): string => previewOf(Buffer.from(summary.start, "latin1"))

const row = (listing: Listing, letter: Letter, number: number, canChange: boolean): Html => {
  const { pattern, message, time, copies } = letter.summary
  const id = idOf(letter)
  return html`<tr>
    ${canChange && html`<td class="tick"><input type="checkbox" name="letter" value=${id} aria-label="Select dead letter ${number}"></td>`}
    <td class="wide"><div class="letter-line"><a class="mono letter-message" href=${addressOf(listing, `/letters/${id}`)}>${previewLetter(letter)}</a>${copies > 1 && html`<span class="badge plain" title="Identical dead letters">1 of ${figure(copies)}</span>`}</div></td>
    <td class="wide"><div class="letter-message">${kindBadge(pattern.kind)} ${messageText(message)}</div></td>
    <td class="muted">${showTime(time)}</td>
    ${
      canChange &&
      html`<td><div class="letter-buttons">
        <button class="small" name="only" value=${id} aria-label="Replay dead letter ${number}">Replay</button>
        <a class="button small" href=${addressOf(listing, `/letters/${id}/edit`)} aria-label="Edit dead letter ${number}">Edit</a>
        <button class="small" name="only" value=${id} formaction=${addressOf(listing, "/drop")}
          aria-label="Drop dead letter ${number}">Drop…</button></div></td>`
    }</tr>`
}
