import { getTableColumns, getTableName, is } from "drizzle-orm"
import { getTableConfig, type PgColumn, PgTable } from "drizzle-orm/pg-core"
import { quoteTable } from "../../model/value.ts"
import { keyOf } from "../core/relation.ts"
import { isGenerated, isText, kindOf } from "./kind.ts"
import type { Through } from "./options.ts"

/** A link table as one of its two ends sees it. `from` holds the value of that end's column `own`. */
export interface Link {
  readonly own: PgColumn
  readonly from: PgColumn
  readonly to: PgColumn
}

export const keyInModel = (column: PgColumn): string =>
  Object.entries(getTableColumns(column.table)).find(([, it]) => it.name === column.name)?.[0] ?? column.name

const isSameTable = (a: PgTable, b: PgTable): boolean => quoteTable(a) === quoteTable(b)

/** The column that this one refers to, by a foreign key of its own. */
export const targetOf = (column: PgColumn): PgColumn | undefined => {
  const target = getTableConfig(column.table)
    .foreignKeys.map((key) => key.reference())
    .find(({ columns }) => columns.length === 1 && columns[0]?.name === column.name)?.foreignColumns[0]
  // A key that is declared beside the columns holds copies of them.
  return target && getTableConfig(target.table).columns.find(({ name }) => name === target.name)
}

const LABEL_NAMES = ["name", "title", "label", "displayname", "fullname", "username", "email", "slug", "code"]

/** The column that best tells a person which row this is, among those that they see. */
export const labelColumnOf = (table: PgTable, sees: (column: string) => boolean): PgColumn | undefined => {
  const texts = getTableConfig(table).columns.filter(
    (column) => sees(column.name) && isText(kindOf(column)) && !/pass|secret|token|hash|salt|key/i.test(column.name)
  )
  const named = (wanted: string) => texts.find(({ name }) => name.toLowerCase().replaceAll("_", "") === wanted)
  const plain = texts.filter((column) => !column.enumValues?.length && targetOf(column) === undefined)
  return LABEL_NAMES.map(named).find(Boolean) ?? plain.find(({ isUnique }) => isUnique) ?? plain[0]
}

export const referringColumns = (table: PgTable): ReadonlyArray<PgColumn> =>
  getTableConfig(table).columns.filter(targetOf)

/** Unticking deletes a row, so a table that may hold more than the pair is not taken for a link table. */
const isLinkTable = (table: PgTable): boolean => {
  const { columns, uniqueConstraints, indexes } = getTableConfig(table)
  const ends = referringColumns(table)
  if (ends.length !== 2) return false
  const key = keyOf(table)
  const others = columns.filter((column) => !ends.includes(column))
  const isPair = (parts: ReadonlyArray<object>) =>
    parts.length === 2 && ends.every(({ name }) => parts.some((part) => "name" in part && part.name === name))
  const unique = [
    key,
    ...uniqueConstraints.map((it) => it.columns),
    ...indexes.filter(({ config }) => config.unique).map(({ config }) => config.columns)
  ].some(isPair)
  if (ends.some((end) => end.primary)) return false
  return others.every((it) => (it.hasDefault || isGenerated(it)) && (unique || key.includes(it)))
}

const linksThrough = (table: PgTable, through: PgTable): ReadonlyArray<Link> => {
  const ends = referringColumns(through)
  return ends.flatMap((from) => {
    const own = targetOf(from)
    return own && isSameTable(own.table, table) ? ends.filter((to) => to !== from).map((to) => ({ own, from, to })) : []
  })
}

/** The links of a table, through the link tables among the models. */
export const findLinks = (table: PgTable, models: ReadonlyArray<unknown>): ReadonlyArray<Link> =>
  [...new Set(models)]
    .filter((model) => is(model, PgTable))
    .filter((model) => !isSameTable(model, table) && isLinkTable(model))
    .flatMap((model) => linksThrough(table, model))

/** The link that a field declares, or what is wrong with it. */
export const declaredLink = (table: PgTable, through: Through): Link | string => {
  if (is(through, PgTable)) {
    const [link, ...others] = linksThrough(table, through)
    if (link !== undefined && others.length === 0) return link
    return `cannot tell the two ends of "${getTableName(through)}". Name its columns: through: { from, to }`
  }
  const { from, to } = through
  if (!from?.table || from.table !== to?.table) return "needs two columns of one link table: through: { from, to }"
  const key = keyOf(table)
  const own = targetOf(from) ?? (key.length === 1 ? key[0] : undefined)
  if (own !== undefined && isSameTable(own.table, table)) return { own, from, to }
  return `needs a \`from\` that refers to "${getTableName(table)}", which "${from.name}" does not`
}
