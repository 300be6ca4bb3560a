import { getTableColumns, getTableName } from "drizzle-orm"
import type { PgColumn, PgTable } from "drizzle-orm/pg-core"
import { nearest } from "../../config/nearest.ts"
import { PICKERS } from "./control.ts"
import type { Field } from "./field.ts"
import { kindOf } from "./kind.ts"
import { declaredLink, type Link, targetOf } from "./relations.ts"
import * as Vocabulary from "./vocabulary.ts"

/** A field with the place of its value: a column, a link table, or neither. */
export interface BoundField extends Field<unknown> {
  readonly label: string
  readonly column?: PgColumn
  readonly link?: Link
}

/** `teamId` and `team_id` give "Team id". */
export const toLabel = (name: string): string =>
  name
    .replace(/(\p{Ll}|\d)(\p{Lu})(?!\p{Lu})/gu, (_, last: string, first: string) => `${last} ${first.toLowerCase()}`)
    .replaceAll("_", " ")
    .trim()
    .replace(/^./u, (first) => first.toUpperCase()) || name

export const refuse = (table: PgTable, problem: string): never => {
  throw new TypeError(`The form of "${getTableName(table)}" ${problem}`)
}

export const columnOf = (table: PgTable, name: string): PgColumn => {
  const columns = Object.entries<PgColumn>(getTableColumns(table))
  const found = columns.find(([key]) => key === name)?.[1]
  if (found !== undefined) return found
  const keys = columns.map(([key]) => key)
  const guess = columns.find(([, column]) => column.name === name)?.[0] ?? nearest(String(name), keys)
  const advice = guess ? `Did you mean "${guess}"?` : `Its columns are: ${keys.join(", ")}.`
  return refuse(table, `has no column "${name}". ${advice} Other fields are made by Form.pickMany and Form.extra`)
}

const SETTINGS = "name label widget help placeholder required readOnly vocabulary validate through extra".split(" ")
const WIDGETS = ["text", "textarea", "code", "number", "date", "time", "datetime", "checkbox", ...PICKERS]

/** Finds where each field's value is kept. Throws for a field that cannot work. */
export const bindFields = (table: PgTable, fields: ReadonlyArray<Field<unknown>>): ReadonlyArray<BoundField> =>
  fields.map((given, index) => {
    const wrong = (problem: string): never => refuse(table, `has a field "${given.name}" that ${problem}`)
    // Handlers load with no type check, and a misspelled `readOnly` must not leave a column open.
    const unknown = Object.keys(given).find((setting) => !SETTINGS.includes(setting))
    if (unknown !== undefined) wrong(`has no setting \`${unknown}\`. It has: ${SETTINGS.join(", ")}`)
    if (fields.findIndex(({ name }) => name === given.name) !== index) wrong("stands twice. Remove or rename one")
    if (/^_(csrf|seen|search(ed)?(\..*)?)$/.test(given.name)) wrong("has a name that forms use. Rename it")
    const field = bind(table, { ...given, label: given.label ?? toLabel(given.name) }, wrong)
    const { widget, vocabulary, column } = field
    if (widget && !WIDGETS.includes(widget)) wrong(`has an unknown widget. There are: ${WIDGETS.join(", ")}`)
    if (vocabulary && !["Terms", "Table"].includes(vocabulary._tag)) wrong("needs its choices in Vocabulary.of(...)")
    const isBoolean = column !== undefined && kindOf(column) === "boolean"
    if (widget && PICKERS.includes(widget) && !vocabulary && !isBoolean) wrong("needs a `vocabulary` to pick from")
    if (widget === "checkboxes" && column && kindOf(column) !== "array") {
      wrong("picks many, which takes an array column or a link table in `through`")
    }
    return field
  })

const bind = (table: PgTable, field: BoundField, wrong: (problem: string) => never): BoundField => {
  if (field.extra) return field
  if (field.through === undefined) {
    const column = columnOf(table, field.name)
    return { ...field, column, ...(field.vocabulary && kindOf(column) === "array" && { widget: "checkboxes" }) }
  }
  const link = declaredLink(table, field.through)
  if (typeof link === "string") return wrong(link)
  const target = targetOf(link.to)
  return { ...field, link, widget: "checkboxes", vocabulary: field.vocabulary ?? (target && Vocabulary.table(target)) }
}
