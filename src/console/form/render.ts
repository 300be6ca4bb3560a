import * as Effect from "effect/Effect"
import { retryable } from "../../transaction/retryable.ts"
import { type Content, type Html, html } from "../core/html.ts"
import { PageError } from "../core/reply.ts"
import { CurrentVisit } from "../core/request.ts"
import { csrfInput, notice } from "../view/parts.ts"
import { searchName } from "./control.ts"
import { displayControl } from "./display.ts"
import { editableControl } from "./editable.ts"
import { SEEN } from "./entry.ts"
import type { StoredRow } from "./stored.ts"
import { openSubject, type Subject } from "./subject.ts"
import { fieldsViolating, type Setback } from "./violation.ts"
import { renderControl } from "./widgets.ts"

interface Rendered {
  readonly html: Html
  readonly stored: StoredRow | undefined
}

export const noSuchRow = (): PageError =>
  new PageError({ status: 404, message: "There is no such row. It may have been deleted." })

// A serializable search of a large table would set the lanes against each other.
const reading = <A>(effect: Effect.Effect<A, unknown, unknown>) => retryable(effect, { isolation: "read committed" })

export const renderRow = (subject: Subject): Effect.Effect<Rendered, unknown, unknown> =>
  Effect.gen(function* () {
    const { stored, situation, entries } = yield* openSubject(subject, "show")
    if (stored === undefined) return yield* noSuchRow()
    const controls = yield* Effect.forEach(entries, (it) => displayControl(it, situation, subject.addresses ?? {}))
    return { stored, html: html`<div class="fields pad">${controls.map(renderControl)}</div>` }
  }).pipe(reading)

/** With a setback, the form holds what was posted. `buttons` stand beside Save. */
export const renderForm = (
  subject: Subject,
  setback?: Setback,
  buttons?: Content
): Effect.Effect<Rendered, unknown, unknown> =>
  Effect.gen(function* () {
    const visit = yield* CurrentVisit
    const { stored, situation, entries } = yield* openSubject(subject, setback ? "refill" : "fill")
    if (subject.where && stored === undefined && setback === undefined) return yield* noSuchRow()
    const violating = setback?.violation ? yield* fieldsViolating(subject.table, entries, setback.violation) : []
    const controls = yield* Effect.forEach(entries, (entry) => {
      const { name } = entry.field
      if (!entry.editable) return displayControl(entry, situation, subject.addresses ?? {})
      const error = violating.includes(name) ? setback?.message : setback?.errors?.get(name)
      return editableControl(entry, situation, error, (setback ? visit.body : visit.query).get(searchName(name)) ?? "")
    })
    const shownErrors = new Set(controls.map(({ error }) => error))
    const unplaced = [setback?.message, ...(setback?.errors?.values() ?? [])].filter((it) => it && !shownErrors.has(it))
    const advice = controls.some(({ error }) => error) ? ["Check the marked fields."] : []
    const summary = [...unplaced, ...advice].join(" ")
    const seen = entries.map((it) => it.editable && html`<input type="hidden" name=${SEEN} value=${it.seen}>`)
    const save = !visit.user.readOnly && html`<button class="primary">Save</button>`
    // Enter in a field presses the form's first button, which would otherwise be a picker's Search.
    const onEnter = save && html`<button class="hidden-label" tabindex="-1" aria-hidden="true">Save</button>`
    return {
      stored,
      html: html`<form method="post" class="fields pad" novalidate>${onEnter}${csrfInput(visit)}${seen}
        ${summary !== "" && notice("bad", `Nothing was saved. ${summary}`)}${controls.map(renderControl)}
        <div class="buttons">${save}${buttons}</div></form>`
    }
  }).pipe(reading)
