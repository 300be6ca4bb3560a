import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { toText } from "../../model/value.ts"
import { findAllowed } from "./choices.ts"
import { type Entry, startingChoice } from "./entry.ts"
import { fitInput, textsIn } from "./input.ts"
import { elementKind, isText, kindOf } from "./kind.ts"
import type { Situation } from "./situation.ts"
import { MAX_LINKS } from "./stored.ts"
import { withLineFeeds } from "./typed.ts"
import { checkValue } from "./value-check.ts"

/** What to do with a field: `Values` are a pick-many's or an extra field's. */
export type Change =
  | { readonly _tag: "Keep" | "Default" }
  | { readonly _tag: "Text"; readonly text: string | null }
  | { readonly _tag: "Values"; readonly values: ReadonlyArray<string> }

/** A change, or the error to show at the field. */
type Checked = Either.Either<Change, string>

const REQUIRED = Either.left("This is required.")
const NO_CHOICE = Either.left("That is not one of the choices. Pick from the list.")

/** Whether the empty choice of a picker stands for NULL, rather than for a default that the form cannot name. */
export const blankIsNull = ({ field, input }: Entry, mode: Situation["mode"]): boolean => {
  const { column } = field
  if (column === undefined || column.notNull) return false
  const isPicker = input.widget === "select" || input.widget === "radio"
  return !column.hasDefault || (isPicker && (mode === "edit" || startingChoice(field) !== null))
}

export const isRequired = ({ field: { required, column }, input }: Entry): boolean =>
  required ?? (column?.notNull === true && !column.hasDefault && !input.widget.startsWith("checkbox"))

const isLines = ({ field: { column }, input }: Entry): boolean =>
  column !== undefined && kindOf(column) === "array" && !input.literal

/** The values that are not blank. A text keeps the line ends that it had. */
const partsOf = (entry: Entry, entered: ReadonlyArray<string>): ReadonlyArray<string> => {
  const { field, input, held } = entry
  if (input.widget === "checkboxes") return [...new Set(entered)].filter((value) => value !== "")
  const text = withLineFeeds(entered[0] ?? "")
  const hadCrlf = typeof held === "string" && held.includes("\r\n") && !/(?<!\r)\n/.test(held)
  const parts = isLines(entry) ? text.split("\n") : [hadCrlf ? text.replaceAll("\n", "\r\n") : text]
  const keepsSpace = field.column === undefined || isText(elementKind(field.column))
  return parts.map((part) => (keepsSpace ? part : part.trim())).filter((part) => part !== "")
}

/** The picked values as the vocabulary spells them. What the row holds already may stay, whatever the vocabulary says. */
const checkPicks = ({ field, input }: Entry, situation: Situation, parts: ReadonlyArray<string>) =>
  Effect.gen(function* () {
    if (field.vocabulary === undefined) return parts
    const allowed = yield* findAllowed(field.vocabulary, situation, parts)
    const stored = input.literal ? input.values.flatMap(textsIn) : input.values
    const known = [...allowed.map(({ value }) => value), ...(situation.mode === "edit" ? stored : [])]
    const spelling = new Map(known.map((value) => [withLineFeeds(value), value]))
    const picked = parts.flatMap((part) => spelling.get(withLineFeeds(part)) ?? [])
    return picked.length === parts.length ? picked : undefined
  })

const NATIVE_NAMES: Readonly<Record<string, string>> = { datetime: "date and time" }

const checkBlank = (entry: Entry, mode: Situation["mode"]): Checked => {
  const { field, input } = entry
  if (isRequired(entry)) return REQUIRED
  if (field.column === undefined) return Either.right({ _tag: "Values", values: [] })
  if (input.widget === "checkbox") return Either.right({ _tag: "Text", text: "false" })
  if (input.widget === "checkboxes") return Either.right({ _tag: "Text", text: "{}" })
  if (blankIsNull(entry, mode)) return Either.right({ _tag: "Text", text: null })
  return field.column.hasDefault ? Either.right({ _tag: "Default" }) : REQUIRED
}

/** What the user's input does to one field. */
export const checkEntry = (entry: Entry, situation: Situation): Effect.Effect<Checked, unknown, unknown> =>
  Effect.gen(function* () {
    const { field, input, entered, editable } = entry
    const { column } = field
    if (entered === undefined) {
      const isBlank = editable && input.values.every((value) => value === "")
      if (isBlank && situation.mode === "add" && !column?.hasDefault) return checkBlank(entry, "add")
      return isBlank && field.required ? REQUIRED : Either.right({ _tag: "Keep" })
    }
    if (entered.some((text) => text.includes("\0"))) return Either.left("PostgreSQL cannot store the character NUL.")
    const given = partsOf(entry, entered)
    if (given.length === 0) return checkBlank(entry, situation.mode)
    if (input.widget === "checkboxes" && given.length > MAX_LINKS) return Either.left(`Pick at most ${MAX_LINKS}.`)
    const parts = input.literal ? given : yield* checkPicks(entry, situation, given)
    if (parts === undefined) return NO_CHOICE
    const refusal = parts.map((part) => field.validate?.(part)).find((message) => message !== undefined)
    if (refusal !== undefined) return Either.left(refusal)
    if (column === undefined) {
      const fits =
        input.widget === "text" || parts.every((part) => fitInput(input.widget, part).widget === input.widget)
      if (fits) return Either.right({ _tag: "Values", values: parts })
      return Either.left(`Enter a ${NATIVE_NAMES[input.widget] ?? input.widget}.`)
    }
    const checked = yield* checkValue(column, parts, isLines(entry) ? (all) => toText(all) ?? "" : undefined)
    // A literal can be taken apart only once the server has accepted it.
    if (input.literal && Either.isRight(checked) && !(yield* checkPicks(entry, situation, textsIn(checked.right))))
      return NO_CHOICE
    return Either.map(checked, (text): Change => ({ _tag: "Text", text }))
  })
