import { is } from "drizzle-orm"
import { PgArray, type PgColumn } from "drizzle-orm/pg-core"
import { keyOf } from "../core/relation.ts"

/** What a column holds, as far as a form cares. `other` is edited as PostgreSQL's text. */
export type Kind =
  | "string"
  | "text"
  | "number"
  | "boolean"
  | "date"
  | "time"
  | "timestamp"
  | "timestamptz"
  | "json"
  | "uuid"
  | "bytes"
  | "array"
  | "other"

const KINDS: ReadonlyArray<readonly [RegExp, Kind]> = [
  [/\]$/, "other"],
  [/^(varchar|char|character( varying)?|citext)( ?\(\d+\))?$/, "string"],
  [/^text$/, "text"],
  [/^((small|big)(int|serial)|integer|serial|real|double precision|numeric( ?\(.*\))?)$/, "number"],
  [/^boolean$/, "boolean"],
  [/^date$/, "date"],
  [/^time( ?\(\d\))?$/, "time"],
  [/^timestamp( ?\(\d\))?$/, "timestamp"],
  [/^timestamp(tz|( ?\(\d\))? with time zone)$/, "timestamptz"],
  [/^jsonb?$/, "json"],
  [/^uuid$/, "uuid"],
  [/^bytea$/, "bytes"]
]

export const kindOf = (column: PgColumn): Kind => {
  if (is(column, PgArray)) return is(column.baseColumn, PgArray) ? "other" : "array"
  const type = column.getSQLType().toLowerCase()
  return KINDS.find(([pattern]) => pattern.test(type))?.[1] ?? "other"
}

/** The kind of an array's elements, or of any other column itself. */
export const elementKind = (column: PgColumn): Kind => kindOf(is(column, PgArray) ? column.baseColumn : column)

/** Whether white space is part of the value. */
export const isText = (kind: Kind): boolean => kind === "string" || kind === "text"

/** The database makes its values. */
export const isGenerated = (column: PgColumn): boolean =>
  column.generated !== undefined ||
  column.generatedIdentity !== undefined ||
  /^(small|big)?serial$/.test(column.getSQLType())

/** Its bytes are counted and downloaded, and not shown. Those of a key have to be read, to address the row. */
export const isFile = (column: PgColumn): boolean => kindOf(column) === "bytes" && !keyOf(column.table).includes(column)
