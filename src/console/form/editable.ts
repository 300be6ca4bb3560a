import { is, SQL } from "drizzle-orm"
import * as Effect from "effect/Effect"
import { toText } from "../../model/value.ts"
import type { Content } from "../core/html.ts"
import { startOf } from "../view/visible.ts"
import { blankIsNull, isRequired } from "./change.ts"
import { labelValues, type Offer, offer } from "./choices.ts"
import { type Choice, type Control, PICKERS } from "./control.ts"
import { hintOf, slugLine } from "./display.ts"
import type { Entry } from "./entry.ts"
import { fitInput } from "./input.ts"
import { kindOf } from "./kind.ts"
import type { Situation } from "./situation.ts"

const BOOLEAN: Offer = {
  choices: [
    { value: "true", label: "Yes" },
    { value: "false", label: "No" }
  ],
  search: undefined
}

const helpOf = ({ field: { column, help }, input, held }: Entry): Content => {
  const kind = column && kindOf(column)
  if (help !== undefined) return help
  if (input.literal) return 'Written as an array literal, such as {"a",NULL}, since its values do not fit on lines.'
  if (kind === "array" && input.widget !== "checkboxes") return "One value a line."
  return kind === "uuid" && input.widget === "text" && typeof held === "string" && slugLine(held)
}

/** Says what a blank gives. */
const placeholderOf = ({ field: { column, placeholder } }: Entry): string | undefined => {
  if (placeholder !== undefined || !column?.hasDefault) return placeholder
  const isConstant = column.default !== undefined && !is(column.default, SQL) && kindOf(column) !== "json"
  return isConstant ? `Default: ${toText(column.default) || "empty"}` : "Default"
}

/** A select always has something selected, so it starts with an empty choice when nothing is picked. */
const emptyChoice = (entry: Entry, situation: Situation, control: Control): ReadonlyArray<Choice> => {
  const isUnpicked = control.values.every((value) => value === "")
  if (control.widget === "checkboxes") return []
  if (control.required) return isUnpicked && control.widget === "select" ? [{ value: "", label: "Pick one…" }] : []
  if (entry.field.column === undefined || blankIsNull(entry, situation.mode)) return [{ value: "", label: "None" }]
  return isUnpicked ? [{ value: "", label: "Default" }] : []
}

/** Names what someone else saved in a field that the user has changed too. */
const describeClash = ({ field, held, input }: Entry, situation: Situation) =>
  Effect.gen(function* () {
    const values = held === null ? [] : input.widget === "checkboxes" ? input.values : [held].flat()
    const choices = field.vocabulary && (yield* labelValues(field.vocabulary, situation, values))
    const text = (choices?.map(({ label }) => label) ?? values).join(", ")
    const theirs = held === null ? "NULL" : `"${text.length > 500 ? `${startOf(text, 500)}…` : text}"`
    return `Someone else has changed this to ${theirs}. Save again to replace that with yours.`
  })

/** A field to fill in. `searched` is the text in its search box. */
export const editableControl = (
  entry: Entry,
  situation: Situation,
  error: string | undefined,
  searched: string
): Effect.Effect<Control, unknown, unknown> =>
  Effect.gen(function* () {
    const { field, input, entered } = entry
    const { name, label, vocabulary, column } = field
    const values = entered ?? input.values
    const control: Control = {
      name,
      label,
      // Input that is shown again must not be emptied by a native widget.
      widget: entered === undefined ? input.widget : fitInput(input.widget, entered[0] ?? "").widget,
      values,
      required: isRequired(entry),
      hint: hintOf(column),
      help: helpOf(entry),
      placeholder: placeholderOf(entry),
      error: entry.clashes ? yield* describeClash(entry, situation) : error
    }
    if (!PICKERS.includes(control.widget)) return control
    const picked = values.filter((value) => !value.includes("\0"))
    const { choices, search } = vocabulary ? yield* offer(vocabulary, situation, picked, searched) : BOOLEAN
    const widget = search && control.widget === "select" ? "radio" : control.widget
    const picker = { ...control, widget, search, placeholder: undefined }
    return { ...picker, choices: [...emptyChoice(entry, situation, picker), ...choices] }
  })
