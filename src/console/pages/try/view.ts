import { describeTime, describeVerdict, describeWork } from "../../../batch/trial/text.ts"
import type { Trial, Verdict } from "../../../batch/trial/try.ts"
import { escapeLines } from "../../../terminal/escape.ts"
import { attributes, type Content, type Html, html } from "../../core/html.ts"
import type { Visit } from "../../core/request.ts"
import { card, counted, csrfInput, notice, type Tone } from "../../view/parts.ts"

/** What the form holds. */
export interface Entry {
  readonly queue: string
  readonly text: string
  readonly format: "text" | "hex"
}

export const entryForm = (visit: Visit, queues: ReadonlyArray<string>, { queue, text, format }: Entry): Html => {
  const option = (name: string) =>
    html`<option${attributes({ value: name, selected: name === queue })}>${name}</option>`
  const radio = (value: Entry["format"], label: string) =>
    html`<label><input type="radio" name="format"${attributes({ value, checked: value === format })}> ${label}</label>`
  // A parser drops one line end after the textarea's tag, which must not be the record's own.
  return card(
    undefined,
    html`<form method="post" action="/try" class="pad try-form">${csrfInput(visit)}
      <label for="try-queue">Queue</label>
      <select id="try-queue" name="queue">${queues.map(option)}</select>
      <label for="try-record">Record</label>
      <textarea id="try-record" name="record" class="mono" rows="12" spellcheck="false" autocapitalize="off"
        aria-describedby="try-help">${"\n"}${text}</textarea>
      <div class="formats" role="radiogroup" aria-label="Format">${radio("text", "Text")}${radio("hex", "Hex")}</div>
      <p id="try-help" class="muted">Text is sent as UTF-8, with LF for line ends. For any other bytes, use hex.</p>
      ${visit.user.readOnly ? notice("plain", "Read-only users cannot run a handler.") : html`<button class="primary">Try it</button>`}
    </form>`
  )
}

const TONES: Readonly<Record<Verdict["_tag"], Tone>> = {
  Stored: "good",
  Duplicate: "plain",
  Redelivered: "warn",
  DeadLetter: "bad"
}

/** Control characters are spelled out, as on the command line, since they are often what is being looked for. */
const shown = (items: ReadonlyArray<string>): string => items.flatMap(escapeLines).join("\n")

export const trialReport = (trial: Trial, record: Buffer): Content => {
  const verdict = describeVerdict(trial.verdict)
  return [
    notice(
      TONES[trial.verdict._tag],
      html`<strong>${verdict.title}</strong>${verdict.items.length > 0 && html`<pre>${shown(verdict.items)}</pre>`}
        <p>${counted(record.length, "byte")}. ${describeTime(trial)}</p>`
    ),
    describeWork(trial).map(({ title, items }) => card(title, html`<pre class="code">${shown(items)}</pre>`))
  ]
}
