import { getTableColumns, getTableName, is, SQL } from "drizzle-orm"
import type { PgColumn, PgTable } from "drizzle-orm/pg-core"
import { nearest } from "../../config/nearest.ts"
import { keyOf } from "../core/relation.ts"
import { PICKERS } from "./control.ts"
import { isGenerated, kindOf } from "./kind.ts"
import type { Field, FormOptions } from "./options.ts"
import { declaredLink, findLinks, type Link, targetOf } from "./relations.ts"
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

const refuse = (table: PgTable, problem: string): never => {
  throw new TypeError(`The form of "${getTableName(table)}" ${problem}`)
}

const columnOf = (table: PgTable, name: string): PgColumn => {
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
    if (/^_(csrf|once|seen|search(ed)?(\..*)?)$/.test(given.name)) wrong("has a name that forms use. Rename it")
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

/** The field that a column gets unless a `mapper` says otherwise. A mapper can start from it. */
export const defaultMapper = (column: PgColumn, name: string): Field => {
  const target = targetOf(column)
  const label = toLabel(name)
  const key = keyOf(column.table)
  const madeUp = column.defaultFn !== undefined || is(column.default, SQL)
  const isMadeUpKey = madeUp && key.length === 1 && key[0] === column
  const field = { name, label, ...((isGenerated(column) || isMadeUpKey) && { readOnly: true }) }
  if (target) return { ...field, label: label.replace(/ id$/, ""), vocabulary: Vocabulary.table(target) }
  const values = kindOf(column) === "array" ? undefined : column.enumValues
  return values?.length ? { ...field, widget: "select", vocabulary: Vocabulary.of(values) } : field
}

/** Named after the other end's table, unless that would not tell them apart. */
const linkFields = (table: PgTable, models: ReadonlyArray<unknown>): ReadonlyArray<Field> => {
  const links = findLinks(table, models)
  const names = links.map(({ to }) => getTableName((targetOf(to) ?? to).table))
  const taken = [...Object.keys(getTableColumns(table)), ...names]
  return links.map(({ from, to }, index) => {
    const name = names[index] ?? ""
    const through = { from, to }
    if (taken.indexOf(name) === taken.lastIndexOf(name)) return { name, label: toLabel(name), through }
    const linkName = getTableName(to.table)
    const label = `${toLabel(linkName)}: ${toLabel(to.name).toLowerCase().replace(/ id$/, "")}`
    return { name: `${linkName}_${to.name}`, label, through }
  })
}

/** The fields before `customize`. Link tables are looked for among `models`. */
export const generateFields = (
  table: PgTable,
  { includes, mapper = defaultMapper }: FormOptions<unknown>,
  models: ReadonlyArray<unknown>
): ReadonlyArray<Field<unknown>> => {
  const mapped = (name: string) => mapper(columnOf(table, name), name)
  if (includes === undefined) {
    return [...Object.keys(getTableColumns(table)).flatMap((name) => mapped(name) ?? []), ...linkFields(table, models)]
  }
  return includes.flatMap((entry) => {
    if (typeof entry === "string") return mapped(entry) ?? []
    return entry.extra || entry.through ? entry : { ...mapped(entry.name), ...entry }
  })
}

/** The names of `FormOptions`. */
export const FORM_OPTIONS: ReadonlyArray<string> = ["includes", "customize", "mapper", "onSave"]

/** Throws a TypeError that names the fix, unless the options fit the table. */
export const checkOptions = (table: PgTable, options: FormOptions<unknown>, models: ReadonlyArray<unknown>): void => {
  for (const name of ["customize", "mapper", "onSave"] as const) {
    if (!["function", "undefined"].includes(typeof options[name])) refuse(table, `needs a function as \`${name}\``)
  }
  const { includes = [] } = options
  if (!Array.isArray(includes) || includes.some((it) => typeof it !== "string" && (!it?.name || "table" in it))) {
    refuse(table, 'needs a list of column keys and fields as `includes`, such as ["name", Form.extra("note")]')
  }
  bindFields(table, generateFields(table, options, models))
}
