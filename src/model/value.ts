import { getTableName, type SQLWrapper } from "drizzle-orm"
import { CasingCache } from "drizzle-orm/casing"
import { getTableConfig, type PgTable } from "drizzle-orm/pg-core"

/** A value that PostgreSQL would refuse, or would store as something else. It carries the code that the server uses. */
export class Unstorable extends Error {
  override readonly name = "Unstorable"
  constructor(
    message: string,
    readonly sqlstate: string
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
  if (typeof value !== "object") return String(value)
  if (value instanceof Date) {
    if (Number.isNaN(value.getTime())) throw new Unstorable("the Date is invalid", "22007")
    return value.toISOString()
  }
  if (ArrayBuffer.isView(value)) {
    return `\\x${Buffer.from(value.buffer, value.byteOffset, value.byteLength).toString("hex")}`
  }
  if (Array.isArray(value)) return `{${value.map(toArrayElement).join(",")}}`
  if ("toPostgres" in value && typeof value.toPostgres === "function") return toText(value.toPostgres(toText))
  return JSON.stringify(value)
}

const toArrayElement = (value: unknown): string => {
  const text = toText(value)
  if (text === null) return "NULL"
  return Array.isArray(value) ? text : `"${text.replace(/["\\]/g, "\\$&")}"`
}

const casing = new CasingCache()

/** A Drizzle expression as SQL, with its parameters written in as literals. */
export const toSql = (expression: SQLWrapper): string =>
  expression.getSQL().toQuery({
    casing,
    escapeName: quoteName,
    escapeString: (text) => quoteText(checkText(text)),
    escapeParam: (_, value) => quoteText(toText(value))
  }).sql
