import * as Effect from "effect/Effect"
import { type Content, type Html, html } from "../core/html.ts"
import { CurrentVisit, type Visit } from "../core/request.ts"
import { csrfInput, notice } from "../view/parts.ts"
import { type Control, searchName } from "./control.ts"
import { displayControl } from "./display.ts"
import { editableControl } from "./editable.ts"
import { explainViolation, type Refusal } from "./refusal.ts"
import { noSuchRow, type OpenForm, openForm, type RowForm } from "./row-form.ts"
import { isAsSeen, seenInput, seenOf } from "./seen.ts"
import type { FieldState } from "./state.ts"
import { reading } from "./statements.ts"
import type { StoredRow } from "./stored.ts"
import { renderControl } from "./widgets.ts"

export interface Rendered {
  readonly html: Html
  readonly row: StoredRow | undefined
}

export const READ_ONLY_USER = "You are signed in as a read-only user, so you cannot save changes."

/** A row's values, to read. `note` may put a remark under a field. */
export const renderValues = (
  { addresses = {} }: RowForm,
  { states, situation }: OpenForm,
  note?: (state: FieldState) => string | undefined
): Effect.Effect<Html, unknown, unknown> =>
  Effect.map(
    Effect.forEach(states, (state) =>
      Effect.map(displayControl(state, situation, addresses), (it) => renderControl({ ...it, error: note?.(state) }))
    ),
    (fields) => html`<div class="fields pad">${fields}</div>`
  )

export const renderRow = (form: RowForm): Effect.Effect<Rendered, unknown, unknown> =>
  Effect.gen(function* () {
    const open = yield* openForm(form, "show")
    if (open.row === undefined) return yield* noSuchRow()
    return { row: open.row, html: yield* renderValues(form, open) }
  }).pipe(reading)

/** The errors by the name of a field that can be edited, and those that have no such field. */
const placeErrors = (form: RowForm, states: ReadonlyArray<FieldState>, refusal: Refusal | undefined) =>
  Effect.gen(function* () {
    const errors = [...(refusal?.errors ?? [])]
    const above = refusal?.message === undefined ? [] : [refusal.message]
    if (refusal?.violation) {
      const { message, fields } = yield* explainViolation(form.table, states, refusal.violation)
      errors.push(...fields.map((name): [string, string] => [name, message]))
      if (fields.length === 0) above.push(message)
    }
    const hasField = (name: string) => states.some(({ field, editable }) => editable && field.name === name)
    return {
      atField: new Map(errors),
      above: [...above, ...errors.flatMap(([name, it]) => (hasField(name) ? [] : it))]
    }
  })

const closedControl = ({ label, typed }: OpenForm["closed"][number]): Control => ({
  name: `_closed.${label}`,
  label,
  widget: "display",
  values: [typed.join("\n")],
  error: "You typed this, but the field can no longer be edited. Save again to save the rest without it."
})

const seenInputOf = ({ field, input, typed }: FieldState): Html => {
  const seen = seenOf(input.values, input.widget === "checkboxes")
  return seenInput(field.name, seen, typed !== undefined && !isAsSeen(seen, typed))
}

/** After a refusal, the form holds what was posted. `buttons` stand beside Save. */
export const renderForm = (
  form: RowForm,
  refusal?: Refusal,
  buttons?: Content
): Effect.Effect<Rendered, unknown, unknown> =>
  Effect.gen(function* () {
    const visit = yield* CurrentVisit
    const { row, situation, states, closed } = yield* openForm(form, "change", { posted: refusal && visit.body })
    const isGone = form.where !== undefined && row === undefined
    if (isGone && refusal === undefined) return yield* noSuchRow()
    const errors = yield* placeErrors(form, states, refusal)
    const searches = refusal ? visit.body : visit.query
    const fields = yield* Effect.forEach(isGone ? states.filter(({ typed }) => typed) : states, (state) => {
      const { name } = state.field
      if (!state.editable) return displayControl(state, situation, form.addresses ?? {})
      return editableControl(state, situation, errors.atField.get(name), searches.get(searchName(name)) ?? "")
    })
    const controls = [...fields, ...closed.map(closedControl)]
    const summary = [...errors.above, ...(controls.some(({ error }) => error) ? ["Check the marked fields."] : [])]
    const content = [
      summary.length > 0 && notice("bad", `Nothing was saved. ${summary.join(" ")}`),
      controls.map(renderControl)
    ]
    if (visit.user.readOnly) return { row, html: unsavable([notice("warn", READ_ONLY_USER), content], buttons, true) }
    if (isGone) return { row, html: unsavable(content, buttons, false) }
    const seen = states.filter(({ editable }) => editable).map(seenInputOf)
    return { row, html: savable(visit, [seen, content], buttons) }
  }).pipe(reading)

/**
 * On Back, a browser fetches the page anew and would put the old page's values into its fields, but not into the hidden
 * ones. They would then pass for typing, and undo what others have saved. `autocomplete="off"` stops that, and
 * `form-drafts.js` brings back just what was typed. Enter presses the first button, which must not be a picker's Search.
 */
const savable = (visit: Visit, content: Content, buttons: Content): Html =>
  html`<form method="post" class="fields pad" autocomplete="off" novalidate data-row-form>
    <button class="hidden-label" tabindex="-1" aria-hidden="true">Save</button>${csrfInput(visit)}${content}
    <div class="buttons"><button class="primary">Save</button>${buttons}</div></form>`

const unsavable = (content: Content, buttons: Content, isDisabled: boolean): Html =>
  html`<fieldset class="fields pad" ${isDisabled && "disabled"}>${content}<div class="buttons">${buttons}</div></fieldset>`
