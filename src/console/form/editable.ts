import { is, SQL } from "drizzle-orm"
import * as Effect from "effect/Effect"
import { toText } from "../../model/value.ts"
import type { Content } from "../core/html.ts"
import { startOf } from "../view/visible.ts"
import { labelValues, type Offer, offer } from "./choices.ts"
import { type Choice, type Control, PICKERS } from "./control.ts"
import { hintOf, slugLine } from "./display.ts"
import { type Format, formatOf, widgetFor } from "./input.ts"
import { kindOf } from "./kind.ts"
import type { Situation } from "./situation.ts"
import { blankIsNull, type FieldState, isRequired } from "./state.ts"

const BOOLEAN: Offer = {
  choices: [
    { value: "true", label: "Yes" },
    { value: "false", label: "No" }
  ],
  search: undefined
}

const FORMAT_HINTS: Partial<Record<Format, string>> = {
  date: "YYYY-MM-DD",
  time: "HH:MM",
  datetime: "YYYY-MM-DD HH:MM"
}

const hintFor = ({ field }: FieldState): string | undefined => {
  const format = field.vocabulary ? undefined : formatOf(field)
  return [hintOf(field.column), format && FORMAT_HINTS[format]].filter(Boolean).join(", ") || undefined
}

const helpOf = ({ field: { column, help }, input, stored }: FieldState): Content => {
  const kind = column && kindOf(column)
  if (help !== undefined) return help
  if (input.literal) return 'Written as an array literal, such as {"a",NULL}, since its values do not fit on lines.'
  if (kind === "array" && input.widget !== "checkboxes") return "One value a line."
  return kind === "uuid" && input.widget === "text" && typeof stored === "string" && slugLine(stored)
}

/** Says what a blank gives. */
const placeholderOf = ({ field: { column, placeholder } }: FieldState): string | undefined => {
  if (placeholder !== undefined || !column?.hasDefault) return placeholder
  const isConstant = column.default !== undefined && !is(column.default, SQL) && kindOf(column) !== "json"
  return isConstant ? `Default: ${toText(column.default) || "empty"}` : "Default"
}

/** A select always has something selected, so it starts with an empty choice when nothing is picked. */
const emptyChoice = (state: FieldState, situation: Situation, control: Control): ReadonlyArray<Choice> => {
  const isUnpicked = control.values.every((value) => value === "")
  if (control.widget === "checkboxes") return []
  if (control.required) return isUnpicked && control.widget === "select" ? [{ value: "", label: "Pick one…" }] : []
  if (state.field.column === undefined || blankIsNull(state, situation.mode)) return [{ value: "", label: "None" }]
  return isUnpicked ? [{ value: "", label: "Default" }] : []
}

/** Names what someone else saved in a field that the user has changed too. */
const describeConflict = ({ field, stored, input }: FieldState, situation: Situation) =>
  Effect.gen(function* () {
    const values = input.widget === "checkboxes" ? input.values : [stored ?? []].flat()
    const choices = field.vocabulary && (yield* labelValues(field.vocabulary, situation, values))
    const text = (choices?.map(({ label }) => label) ?? values).join(", ")
    const theirs = stored === null ? "NULL" : `"${text.length > 500 ? `${startOf(text, 500)}…` : text}"`
    return `Someone else has changed this to ${theirs}. Save again to replace that with yours.`
  })

/** A field to fill in. `searched` is the text in its search box. */
export const editableControl = (
  state: FieldState,
  situation: Situation,
  error: string | undefined,
  searched: string
): Effect.Effect<Control, unknown, unknown> =>
  Effect.gen(function* () {
    const { name, label, vocabulary } = state.field
    const values = state.typed ?? state.input.values
    const conflict = state.conflicts && (yield* describeConflict(state, situation))
    const control: Control = {
      name,
      label,
      widget: widgetFor(state.input.widget, values[0] ?? ""),
      values,
      required: isRequired(state),
      hint: hintFor(state),
      help: helpOf(state),
      placeholder: placeholderOf(state),
      error: [error, conflict].filter(Boolean).join(" ") || undefined
    }
    if (!PICKERS.includes(control.widget)) return control
    const picked = values.filter((value) => !value.includes("\0"))
    const { choices, search } = vocabulary ? yield* offer(vocabulary, situation, picked, searched) : BOOLEAN
    const widget = search && control.widget === "select" ? "radio" : control.widget
    const picker = { ...control, widget, search, placeholder: undefined }
    return { ...picker, choices: [...emptyChoice(state, situation, picker), ...choices] }
  })
