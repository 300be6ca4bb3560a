import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { isBlank } from "../view/blank.ts"
import { findAllowed } from "./choices.ts"
import { type Format, formatOf, textsIn } from "./input.ts"
import { elementKind, isText, kindOf } from "./kind.ts"
import { findFormatProblem, parseForColumn } from "./parse.ts"
import type { Situation } from "./situation.ts"
import { blankIsNull, type FieldState, isRequired } from "./state.ts"
import { MAX_LINKS } from "./stored.ts"
import { withLineFeeds } from "./typed.ts"

/** What to do with a field: `Values` are a pick-many's or an extra field's. */
export type Change =
  | { readonly _tag: "Keep" | "Default" }
  | { readonly _tag: "Text"; readonly text: string | null }
  | { readonly _tag: "Values"; readonly values: ReadonlyArray<string> }

/** A change, or the error to show at the field. */
type Checked = Either.Either<Change, string>

const KEEP: Checked = Either.right({ _tag: "Keep" })
const REQUIRED = Either.left("This is required.")
const NO_CHOICE = Either.left("That is not one of the choices. Pick from the list.")

const isLines = ({ field: { column }, input }: FieldState): boolean =>
  column !== undefined && kindOf(column) === "array" && !input.literal

/** Picked values are spelled by their vocabulary. */
const typedFormat = ({ field, input }: FieldState): Format | undefined =>
  field.vocabulary || input.literal ? undefined : formatOf(field)

/** Handlers get dates and times as ISO 8601 has them: 2026-1-2 3:04 is 2026-01-02T03:04. */
const toIso = (text: string): string =>
  text.replace(/(?<=^|[ T-])\d(?!\d)/g, "0$&").replace(/^(\d{4}-\d\d-\d\d) (?=\d)/, "$1T")

/** The value, or an array's values, without those that are empty. A text keeps the line ends that it had. */
const partsOf = (state: FieldState, typed: ReadonlyArray<string>): ReadonlyArray<string> => {
  const { field, input, stored } = state
  if (input.widget === "checkboxes") return typed
  const text = withLineFeeds(typed[0] ?? "")
  const hadCrlf = typeof stored === "string" && stored.includes("\r\n") && !/(?<!\r)\n/.test(stored)
  const format = typedFormat(state)
  const keepsSpace = format === undefined && (field.column === undefined || isText(elementKind(field.column)))
  return (isLines(state) ? text.split("\n") : [hadCrlf ? text.replaceAll("\n", "\r\n") : text])
    .map((part) => (keepsSpace ? part : part.trim()))
    .filter((part) => part !== "")
    .map((part) => (format === undefined || format === "number" ? part : toIso(part)))
}

/** The picked values as the vocabulary spells them. What the row holds already may stay, whatever the vocabulary says. */
const checkPicks = ({ field, input }: FieldState, situation: Situation, parts: ReadonlyArray<string>) =>
  Effect.gen(function* () {
    if (field.vocabulary === undefined) return parts
    const allowed = yield* findAllowed(field.vocabulary, situation, parts)
    const stored = input.literal ? input.values.flatMap(textsIn) : input.values
    const known = [...allowed.map(({ value }) => value), ...(situation.mode === "edit" ? stored : [])]
    const spelling = new Map(known.map((value) => [withLineFeeds(value), value]))
    const picked = parts.flatMap((part) => spelling.get(withLineFeeds(part)) ?? [])
    return picked.length === parts.length ? picked : undefined
  })

const checkBlank = (state: FieldState, mode: Situation["mode"]): Checked => {
  const { field, input } = state
  if (isRequired(state)) return REQUIRED
  if (field.column === undefined) return Either.right({ _tag: "Values", values: [] })
  if (input.widget === "checkbox") return Either.right({ _tag: "Text", text: "false" })
  if (input.widget === "checkboxes") return Either.right({ _tag: "Text", text: "{}" })
  if (blankIsNull(state, mode)) return Either.right({ _tag: "Text", text: null })
  return field.column.hasDefault ? Either.right({ _tag: "Default" }) : REQUIRED
}

const checkUntouched = (state: FieldState, mode: Situation["mode"]): Checked => {
  const { field, editable, input } = state
  if (!editable || input.values.some((value) => value !== "")) return KEEP
  if (mode === "add" && !field.column?.hasDefault) return checkBlank(state, mode)
  return field.required ? REQUIRED : KEEP
}

/** Holds the values against the field's widget and its column's type. */
const checkValues = (state: FieldState, situation: Situation, parts: ReadonlyArray<string>) =>
  Effect.gen(function* () {
    const { field, input, stored } = state
    const { column } = field
    const format = typedFormat(state)
    if (format !== undefined && (column === undefined || isText(elementKind(column)))) {
      const problem = (yield* Effect.forEach(parts, (part) => findFormatProblem(format, part))).find(Boolean)
      if (problem !== undefined) return Either.left(problem)
    }
    if (column === undefined) return Either.right<Change>({ _tag: "Values", values: parts })

    // The widget `date` on a timestamp asks for no time.
    const isMidnight = format === "date" && elementKind(column).startsWith("timestamp")
    const whole = isMidnight ? parts.map((part) => part.replace(/^[\d-]+$/, "$& 00:00")) : parts
    const parsed = yield* parseForColumn(column, whole, isLines(state))
    if (Either.isLeft(parsed)) return Either.left(parsed.left)
    const { text, printed } = parsed.right
    // A literal can be taken apart only once the server has accepted it.
    if (input.literal && !(yield* checkPicks(state, situation, textsIn(text)))) return NO_CHOICE
    return printed === stored ? KEEP : Either.right<Change>({ _tag: "Text", text })
  })

/** What the user's typing does to one field. */
export const changeOf = (state: FieldState, situation: Situation): Effect.Effect<Checked, unknown, unknown> =>
  Effect.gen(function* () {
    const { field, input, typed } = state
    if (typed === undefined) return checkUntouched(state, situation.mode)
    if (typed.some((text) => text.includes("\0"))) return Either.left("PostgreSQL cannot store the character NUL.")
    const given = partsOf(state, typed)
    if (given.length === 0) return checkBlank(state, situation.mode)
    if (isRequired(state) && !field.vocabulary && given.every(isBlank)) {
      return Either.left("This is required, and spaces do not count.")
    }
    if (input.widget === "checkboxes" && given.length > MAX_LINKS) return Either.left(`Pick at most ${MAX_LINKS}.`)
    const parts = input.literal ? given : yield* checkPicks(state, situation, given)
    if (parts === undefined) return NO_CHOICE
    const checked = yield* checkValues(state, situation, parts)
    const objection = Either.isRight(checked) ? parts.map((part) => field.validate?.(part)) : []
    const message = objection.find((it) => it !== undefined)
    return message === undefined ? checked : Either.left(message)
  })
