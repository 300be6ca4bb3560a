import { getTableName, is, SQL } from "drizzle-orm"
import { PgArray, type PgColumn } from "drizzle-orm/pg-core"
import { stringifyJson } from "../record/json.ts"
import { formatDate } from "./scalar.ts"
import { checkText, toSql, toText, Unstorable } from "./value.ts"

/** One value of a row: its text, NULL, the column's default (`undefined`), or an SQL expression. */
export type Cell = string | null | undefined | { readonly sql: string }

/** A row as a handler gives it, by the keys of its model. */
export type Row = Readonly<Record<string, unknown>>

export const isExpression = (cell: Cell): cell is { readonly sql: string } => typeof cell === "object" && cell !== null

/** What the server is known to refuse in a column. The live catalog says so, since a model can be wrong. */
export interface ColumnLimits {
  readonly type: string
  readonly refusesNull: boolean
  readonly hasDefault: boolean
  readonly maxLength: number | null
}

/** Turns a value into a cell, as Drizzle's insert would. Throws `Unstorable`. */
export type CellEncoder = (value: unknown) => Cell

/** Turns a row into one cell for each of the columns, filling in what Drizzle's insert would. */
export type RowEncoder = (row: Row) => Array<Cell>

export const rowEncoder = (
  columns: ReadonlyArray<{ readonly property: string; readonly model: PgColumn; readonly encode: CellEncoder }>
): RowEncoder => {
  const fields = columns.map(({ property, model, encode }) => ({
    key: property,
    encode,
    fallback: model.defaultFn ?? (model.default ? undefined : model.onUpdateFn)
  }))
  return (row) => {
    const cells = new Array<Cell>(fields.length)
    let position = 0
    for (const { key, encode, fallback } of fields) {
      const value = row[key]
      cells[position++] = encode(value === undefined && fallback !== undefined ? (fallback() ?? null) : value)
    }
    return cells
  }
}

/** Encodes one column's values. An error names the column. */
export const cellEncoder = (column: PgColumn, limits: ColumnLimits): CellEncoder => {
  const toDriver = driverMapping(column)
  const check = valueCheck(limits)
  const encode = (value: unknown): Cell => {
    if (value === undefined && limits.hasDefault) return undefined
    if (value === undefined || value === null) {
      if (limits.refusesNull) throw new Unstorable("it cannot be NULL", "23502")
      return value
    }
    if (isSql(value)) return { sql: toSql(value) }
    const mapped = toDriver(value)
    if (isSql(mapped)) return { sql: toSql(mapped) }
    check?.(mapped)
    return typeof mapped === "string" ? checkText(mapped) : toText(asBinary(mapped, limits))
  }
  return (value) => {
    try {
      return encode(value)
    } catch (error) {
      const where = `column "${column.name}" of table "${getTableName(column.table)}"`
      const why = error instanceof Error ? error.message : String(error)
      throw new Unstorable(`${where}: ${why}`, error instanceof Unstorable ? error.sqlstate : "22000", column)
    }
  }
}

/** `is` alone would walk the prototypes of every Date and JSON value. */
const isSql = (value: unknown): value is SQL =>
  typeof value === "object" && value !== null && "queryChunks" in value && is(value, SQL)

/** Drizzle's own mapping, except where it is slow, or fails: exact numbers in JSON, and bytes or a Date in an array. */
const driverMapping = (column: PgColumn): ((value: unknown) => unknown) => {
  if (column.columnType === "PgJson" || column.columnType === "PgJsonb") return stringifyJson
  if (column.columnType === "PgTimestamp" || column.columnType === "PgDate") {
    return (value) => (isPlainDate(value) ? formatDate(value) : undefined) ?? column.mapToDriverValue(value)
  }
  if (!is(column, PgArray)) return (value) => column.mapToDriverValue(value)
  const toDriver = driverMapping(column.baseColumn)
  return (value) => {
    if (!Array.isArray(value)) throw new Unstorable(`expected an array, got a value of type ${typeof value}`, "22P02")
    return Array.from(value, (element) => (element === null || element === undefined ? null : toDriver(element)))
  }
}

/** A subclass may print itself in its own way. */
const isPlainDate = (value: unknown): value is Date => value instanceof Date && value.constructor === Date

const utf8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true })

/** `pg` sends bytes in binary, which for a text column means that they are its text. */
const asBinary = (value: unknown, limits: ColumnLimits): unknown =>
  value instanceof Uint8Array && /^(text|varchar|bpchar)$/.test(limits.type) ? utf8.decode(value) : value

const INTEGER_BOUNDS: Readonly<Record<string, number>> = { int2: 2 ** 15, int4: 2 ** 31 }

/** The common poison, refused here so that it costs no round trip. */
const valueCheck = ({ type, maxLength }: ColumnLimits): ((value: unknown) => void) | undefined => {
  if (maxLength !== null) {
    return (value) => {
      // The server counts characters, and drops excess spaces without complaint.
      if (typeof value === "string" && value.length > maxLength && exceeds(value, maxLength)) {
        throw new Unstorable(`the text is longer than ${maxLength} characters`, "22001")
      }
    }
  }
  if (type === "int8" || type === "_int8") return checkExact
  const bound = INTEGER_BOUNDS[type]
  if (bound === undefined) return undefined
  return (value) => {
    if (typeof value !== "number") return
    if (!Number.isInteger(value)) throw new Unstorable(`${value} is not an integer`, "22P02")
    if (value >= bound || value < -bound) throw new Unstorable(`${value} is out of range for ${type}`, "22003")
  }
}

const checkExact = (value: unknown): void => {
  if (typeof value !== "number") {
    if (Array.isArray(value)) value.forEach(checkExact)
  } else if (!Number.isSafeInteger(value)) {
    throw new Unstorable(`${value} is not an exact integer. Beyond 2^53, use a bigint`, "22003")
  }
}

const exceeds = (text: string, maxLength: number): boolean => {
  let count = 0
  for (const character of text) if (++count > maxLength && character !== " ") return true
  return false
}
