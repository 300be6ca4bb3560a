import { isSQLWrapper } from "drizzle-orm"
import { type Cell, isExpression } from "../model/encoder.ts"
import { formatCell } from "../model/format.ts"
import { quoteText, toSql } from "../model/value.ts"
import { addDecimals, DECIMAL } from "./decimal.ts"
import type { Column, Table } from "./table.ts"

/** What an update gives a column. The common forms of SQL are told apart, so that they batch and can be foreseen. */
export type Assignment =
  | { readonly kind: "value"; readonly column: Column; readonly text: string | null }
  /** Its own value plus `text`, and any other SQL. */
  | { readonly kind: "sum" | "sql"; readonly column: Column; readonly text: string }
  | { readonly kind: "now"; readonly column: Column; readonly text: "now()" }

/** Rendering costs more than all the rest, and an expression made outside `process` is the same object each time. */
const rendered = new WeakMap<object, Cell>()

/** The cell for a value in a `set`, where Drizzle also takes a column. */
export const encodeAssigned = (column: Column, value: unknown): Cell => {
  if (!isSQLWrapper(value)) return column.encode(value)
  const cell = rendered.get(value) ?? { sql: toSql(value) }
  rendered.set(value, cell)
  return cell
}

export const toAssignment = (table: Table, column: Column, cell: Cell): Assignment => {
  if (cell === undefined) return { kind: "sql", column, text: "DEFAULT" }
  if (!isExpression(cell)) return { kind: "value", column, text: cell }
  if (/^(now\(\)|current_timestamp)$/i.test(cell.sql) && /^timestamp(tz)?$/.test(column.base.name)) {
    return { kind: "now", column, text: "now()" }
  }
  const addend = addendOf(table, column, cell.sql)
  return addend === undefined ? { kind: "sql", column, text: cell.sql } : { kind: "sum", column, text: addend }
}

const SUM = /^ ?([+-]) ?(?:'(-?\d+(?:\.\d+)?)'|(\d{1,4}))$/

/** `n` in `column + n`, if the column can hold `n` as it is. */
const addendOf = (table: Table, column: Column, sql: string): string | undefined => {
  const own = [`${table.name}.${column.name}`, column.name, column.liveName].find((name) => sql.startsWith(name))
  const [, sign, quoted, bare] = (own !== undefined && SUM.exec(sql.slice(own.length))) || []
  const given = quoted ?? bare
  if (given === undefined || !/^(int\d|numeric|float8)$/.test(column.base.name)) return undefined
  const addend = sign === "+" ? given : given.startsWith("-") ? given.slice(1) : `-${given}`
  const stored = column.stored(addend)
  return stored !== undefined && column.canonical(stored) === column.canonical(addend) ? addend : undefined
}

/** Floats round at each step, so only these sums can be added up first. */
export const sumsExactly = (column: Column): boolean => column.base.name !== "float8"

/** The transaction's time, as a `timestamptz` and as a `timestamp`. */
export type Now = Readonly<Record<string, string>>

/** What the column holds after the assignment, or nothing if that is not certain. */
export const afterAssignment = (
  { kind, column, text }: Assignment,
  before: string | null,
  now: () => Now | undefined
): string | null | undefined => {
  if (kind === "value") return text === null ? null : column.stored(text)
  if (kind === "now")
    return column.base.modifier < 0 || column.base.modifier === 6 ? now()?.[column.base.name] : undefined
  if (kind === "sql") return undefined
  if (before === null) return null
  if (!DECIMAL.test(before)) return undefined
  return column.stored(sumsExactly(column) ? addDecimals(before, text) : String(Number(before) + Number(text)))
}

/** The right-hand side as SQL. `value` is SQL for the assignment's text, where rows share the statement. */
export const formatAssigned = (table: Table, { kind, column, text }: Assignment, value?: string): string => {
  if (kind === "value") return value ?? formatCell(text)
  return kind === "sum" ? `${table.name}.${column.name} + ${value ?? quoteText(text)}` : text
}
