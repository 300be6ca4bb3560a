import { is, SQL } from "drizzle-orm"
import { toText } from "../../model/value.ts"
import { keyOf } from "../core/relation.ts"
import { PICKERS } from "./control.ts"
import type { BoundField } from "./fields.ts"
import { type Input, toInput } from "./input.ts"
import { isGenerated, kindOf } from "./kind.ts"
import { isAsSeen, mergeTicks, type Seen, seenOf } from "./seen.ts"
import type { Situation } from "./situation.ts"
import { isTooLarge, type StoredValue } from "./stored.ts"

/** One field of one request: what the database holds, and what the user made of it. */
export interface FieldState {
  readonly field: BoundField
  readonly stored: StoredValue
  readonly editable: boolean
  readonly input: Input
  /** What the user wants it to hold, unless they left it as it was shown. */
  readonly typed?: ReadonlyArray<string>
  /** The user changed it, and so has someone else since it was shown. */
  readonly conflicts?: boolean
}

type Mode = Situation["mode"]

const isEditable = ({ column, readOnly }: BoundField, mode: Mode, stored: StoredValue): boolean => {
  if (mode === "show" || readOnly || isTooLarge(stored)) return false
  if (column === undefined) return true
  return !isGenerated(column) && kindOf(column) !== "bytes" && (mode === "add" || !keyOf(column.table).includes(column))
}

/** A new row's picker or checkbox starts at the column's constant default, since it has no blank that could mean it. */
const startingChoice = (field: BoundField): string | null => {
  const value = field.column?.default
  const isChoice = ["checkbox", ...PICKERS].includes(toInput(field, null).widget)
  return isChoice && !is(value, SQL) ? toText(value) : null
}

/** The field as a fresh form shows it. */
export const stateOf = (field: BoundField, mode: Mode, stored: StoredValue): FieldState => ({
  field,
  stored,
  editable: isEditable(field, mode, stored),
  input: toInput(field, mode === "add" && field.column ? startingChoice(field) : stored)
})

/** The field after a post. Without `seen`, the poster is taken to have seen what is stored now. */
export const withPosted = (
  state: FieldState,
  mode: Mode,
  values: ReadonlyArray<string>,
  seen: Seen | undefined
): FieldState => {
  const { field, editable, input } = state
  // A browser leaves out what is unticked. A script that has not fetched the form leaves out what is to stay.
  const isUnticked = seen !== undefined && input.widget.startsWith("checkbox")
  if (!editable || (values.length === 0 && !isUnticked)) return state
  const isPickMany = input.widget === "checkboxes"
  const posted = isPickMany ? [...new Set(values)].filter((value) => value !== "") : values
  if (mode === "add" || field.extra) return { ...state, typed: posted }

  const now = seenOf(input.values)
  if (isAsSeen(seen ?? now, posted)) return state
  const ticks = isPickMany ? seen?.ticks : undefined
  const typed = ticks ? mergeTicks(ticks, posted, input.values) : posted
  if (isAsSeen(now, typed)) return state
  return { ...state, typed, conflicts: seen !== undefined && !ticks && !isAsSeen(seen, input.values) }
}

export const isRequired = ({ field: { required, column }, input }: FieldState): boolean =>
  required ?? (column?.notNull === true && !column.hasDefault && !input.widget.startsWith("checkbox"))

/** Whether a blank stands for NULL, rather than for a default that the form cannot name. */
export const blankIsNull = ({ field, input }: FieldState, mode: Mode): boolean => {
  const { column } = field
  if (column === undefined || column.notNull) return false
  const isPickOne = input.widget === "select" || input.widget === "radio"
  return !column.hasDefault || (isPickOne && (mode === "edit" || startingChoice(field) !== null))
}
