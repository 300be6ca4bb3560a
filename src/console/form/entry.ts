import { createHash } from "node:crypto"
import { is, SQL } from "drizzle-orm"
import * as Effect from "effect/Effect"
import { toText } from "../../model/value.ts"
import { keyOf } from "../core/relation.ts"
import type { BoundField } from "./bind.ts"
import { PICKERS } from "./control.ts"
import { comparable, type Input, toInput } from "./input.ts"
import { isGenerated, kindOf } from "./kind.ts"
import type { Situation } from "./situation.ts"
import type { Statement } from "./statements.ts"
import { type Held, isTooLarge, readHeld, type StoredRow } from "./stored.ts"

/** One field of one request: what the database holds, and what the user made of it. */
export interface Entry {
  readonly field: BoundField
  readonly held: Held
  readonly editable: boolean
  readonly input: Input
  /** What the user entered, unless they left the field as it was shown. */
  readonly entered: ReadonlyArray<string> | undefined
  /** The user changed it, and so did someone else, to something different. */
  readonly clashes: boolean
  /** To be posted back under `SEEN`. */
  readonly seen: string
}

/**
 * A hidden input for each field, with digests of the value as it was shown and as it was stored. The first tells what
 * the user changed, so that nothing else is written. The second tells what someone else has changed since.
 */
export const SEEN = "_seen"

const digest = (text: string): string => createHash("sha256").update(text).digest("base64url").slice(0, 16)

const isEditable = ({ column, readOnly }: BoundField, mode: Situation["mode"], held: Held): boolean => {
  if (mode === "show" || readOnly || isTooLarge(held)) return false
  if (column === undefined) return true
  return !isGenerated(column) && kindOf(column) !== "bytes" && (mode === "add" || !keyOf(column.table).includes(column))
}

/** A new row's picker or checkbox starts at the column's constant default, since it has no blank that could mean it. */
export const startingChoice = (field: BoundField): string | null => {
  const value = field.column?.default
  const isChoice = ["checkbox", ...PICKERS].includes(toInput(field, null).widget)
  return isChoice && !is(value, SQL) ? toText(value) : null
}

const entryOf = (field: BoundField, mode: Situation["mode"], held: Held, body: URLSearchParams | undefined): Entry => {
  const input = toInput(field, mode === "add" && field.column ? startingChoice(field) : held)
  const { name } = field
  const digestOf = (values: ReadonlyArray<string>) => digest(comparable(field, input.widget, values))
  const [shown, stored] = [digestOf(input.values), digest(JSON.stringify(held))]
  const editable = isEditable(field, mode, held)
  const untouched = { field, held, editable, input, entered: undefined, clashes: false }
  const seen = `${shown}.${stored}.${encodeURIComponent(name)}`
  const before = body?.getAll(SEEN).find((it) => it.split(".").slice(2).join(".") === encodeURIComponent(name))
  // A browser leaves out what is unticked. A script that posts without having seen the form leaves out what is to stay.
  const isUnticked = before !== undefined && input.widget.startsWith("checkbox")
  if (body === undefined || !editable || !(body.has(name) || isUnticked)) return { ...untouched, seen }
  const entered = body.getAll(name)
  if (mode === "add" || field.extra) return { ...untouched, entered, seen }
  const [wasShown = shown, wasStored = stored] = before?.split(".") ?? []
  if ([wasShown, shown].includes(digestOf(entered))) return { ...untouched, seen }
  return { ...untouched, entered, clashes: wasStored !== stored, seen }
}

/** The entries of the fields that this mode has. `body` is the posted form, if there is one. */
export const readEntries = (
  fields: ReadonlyArray<BoundField>,
  mode: Situation["mode"],
  stored: StoredRow | undefined,
  body: URLSearchParams | undefined
): Statement<ReadonlyArray<Entry>> =>
  Effect.map(
    Effect.forEach(fields, (field) => Effect.map(readHeld(field, stored), (held) => entryOf(field, mode, held, body))),
    (entries) => entries.filter(({ field, editable }) => editable || (mode !== "add" && !field.extra))
  )
