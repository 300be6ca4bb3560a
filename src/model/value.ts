import { type Column, getTableName, type SQLWrapper } from "drizzle-orm"
import { CasingCache } from "drizzle-orm/casing"
import { getTableConfig, type PgTable } from "drizzle-orm/pg-core"
import { stringifyJson } from "../record/json.ts"
import { withExactJson } from "./json.ts"
import { formatDate, formatNumber } from "./scalar.ts"

/** A value that PostgreSQL would refuse, or would store as something else. It carries the code that the server uses. */
export class Unstorable extends Error {
  override readonly name = "Unstorable"
  constructor(
    message: string,
    readonly sqlstate: string,
    readonly column?: Column
  ) {
    super(message)
  }
}

export const quoteName = (name: string): string => `"${name.replaceAll('"', '""')}"`

/** An untyped literal, which the server reads as it reads a parameter, whatever `standard_conforming_strings` is. */
export const quoteText = (text: string | null): string => {
  if (text === null) return "NULL"
  return /['\\]/.test(text) ? ` E'${text.replace(/['\\]/g, "$&$&")}'` : `'${text}'`
}

/** The table's name as SQL, with its schema if it has one. */
export const quoteTable = (table: PgTable): string => {
  const { schema } = getTableConfig(table)
  return `${schema === undefined ? "" : `${quoteName(schema)}.`}${quoteName(getTableName(table))}`
}

/** Refuses text that would be cut short at a NUL, or arrive with U+FFFD in it. */
export const checkText = (text: string): string => {
  if (text.includes("\0")) throw new Unstorable("text cannot hold the character NUL (\\u0000)", "22021")
  if (!text.isWellFormed()) throw new Unstorable("text cannot hold half of a surrogate pair", "22021")
  return text
}

/** The text that `pg` sends for a parameter, except that a Date is in UTC, so that the machine's zone has no say. */
export const toText = (value: unknown): string | null => {
  if (typeof value === "string") return checkText(value)
  if (value === null || value === undefined) return null
  if (typeof value === "number") return formatNumber(value)
  if (typeof value !== "object") return String(value)
  if (value instanceof Date) return dateText(value)
  if (ArrayBuffer.isView(value)) {
    return `\\x${Buffer.from(value.buffer, value.byteOffset, value.byteLength).toString("hex")}`
  }
  if (Array.isArray(value)) return `{${value.map(toArrayElement).join(",")}}`
  if ("toPostgres" in value && typeof value.toPostgres === "function") return toText(value.toPostgres(toText))
  return stringifyJson(value) ?? null
}

/** The protocol counts them in 16 bits. `pg` lets the count wrap around, and the server's answer names no cause. */
const MAX_PARAMETERS = 65_535

/** A statement's parameters as they are sent: bytes as they are, and anything else as text. Throws `Unstorable`. */
export const toParameters = (values: ReadonlyArray<unknown>): Array<ArrayBufferView | string | null> => {
  if (values.length > MAX_PARAMETERS) {
    const why = `a statement takes at most ${MAX_PARAMETERS} parameters, and this one has ${values.length}`
    throw new Unstorable(`${why}. Pass an array as one parameter, or insert rows with Tx.add`, "54000")
  }
  return values.map((value) => (ArrayBuffer.isView(value) ? value : toText(value)))
}

const dateText = (date: Date): string => {
  const usual = formatDate(date)
  if (usual !== undefined) return usual
  const year = date.getUTCFullYear()
  if (Number.isNaN(year)) throw new Unstorable("the Date is invalid", "22007")
  // The server reads no signed years, and has no year 0.
  return `${String(year < 1 ? 1 - year : year).padStart(4, "0")}${date.toISOString().slice(-20)}${year < 1 ? " BC" : ""}`
}

const toArrayElement = (value: unknown): string => {
  const text = toText(value)
  if (text === null) return "NULL"
  return Array.isArray(value) ? text : `"${text.replace(/["\\]/g, "\\$&")}"`
}

// Drizzle's cache goes by table name, so it would lose the columns of a second model with the same name.
const casing = Object.assign(new CasingCache(), { getColumnCasing: (column: Column) => column.name })

/** A Drizzle expression as SQL, with its parameters written in as literals. For `indexes`, columns lack their table. */
export const toSql = (expression: SQLWrapper, invokeSource?: "indexes"): string =>
  withExactJson(expression.getSQL()).toQuery({
    casing,
    invokeSource,
    escapeName: quoteName,
    escapeString: (text) => quoteText(checkText(text)),
    escapeParam: (_, value) => quoteText(toText(value))
  }).sql
