import { attributes, type Html, html } from "../../core/html.ts"
import type { Visit } from "../../core/request.ts"
import { card, csrfInput } from "../../view/parts.ts"

/** What the form holds. */
export interface Entry {
  readonly queue: string
  readonly text: string
  readonly format: "text" | "hex"
  /** What is wrong with the text. */
  readonly error?: string
}

export const entryForm = (visit: Visit, queues: ReadonlyArray<string>, { queue, text, format, error }: Entry): Html => {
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
        aria-describedby="try-error try-help"${attributes({ "aria-invalid": error && "true" })}>${"\n"}${text}</textarea>
      ${error && html`<p id="try-error" class="error">${error}</p>`}
      <div class="formats" role="radiogroup" aria-label="Format">${radio("text", "Text")}${radio("hex", "Hex")}</div>
      <p id="try-help" class="muted">Text is sent as UTF-8, with LF for line ends. For any other bytes, use hex.</p>
      ${!visit.user.readOnly && html`<button class="primary">Try it</button>`}
    </form>`
  )
}
