import { getTableColumns, getTableName, is, SQL } from "drizzle-orm"
import type { PgColumn, PgTable } from "drizzle-orm/pg-core"
import { keyOf } from "../core/relation.ts"
import { bindFields, columnOf, refuse, toLabel } from "./bind.ts"
import type { Field } from "./field.ts"
import { isGenerated, kindOf } from "./kind.ts"
import type { FormOptions } from "./options.ts"
import { findLinks, targetOf } from "./relations.ts"
import * as Vocabulary from "./vocabulary.ts"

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
