import { eq, getTableColumns, type SQL, sql } from "drizzle-orm"
import type { PgColumn, PgTable } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { query } from "../../handler/tx.ts"
import type { BoundField } from "./fields.ts"
import { isFile } from "./kind.ts"
import type { Link } from "./relations.ts"
import type { AnyRow } from "./situation.ts"
import { keep, type Statement, tryValues, untyped } from "./statements.ts"

/** A longer value would make the page slow, and its form too large to post. */
export const MAX_CHARACTERS = 100_000
export const MAX_LINKS = 500

export interface StoredRow {
  /** As Drizzle reads it. */
  readonly row: AnyRow
  /** By column name, as PostgreSQL prints it, so that no digit is lost. Bytes are given by their count. */
  readonly texts: Readonly<Record<string, string | null>>
}

/** What a field holds in the database: a column's text, or the values that a link table pairs with the row. */
export type StoredValue = string | null | ReadonlyArray<string>

const textOf = (column: PgColumn): SQL<string | null> => {
  if (isFile(column)) return sql`octet_length(${column})::text`
  const text = column.getSQLType() === "jsonb" ? sql`jsonb_pretty(${column})` : sql`${column}::text`
  return sql`left(${text}, ${sql.raw(String(MAX_CHARACTERS + 1))})`
}

/** What to select or return for a `StoredRow`. */
export const selectionOf = (
  table: PgTable
): { row: Record<string, PgColumn>; texts: Record<string, SQL<string | null>> } => {
  const row = getTableColumns(table)
  return { row, texts: Object.fromEntries(Object.values(row).map((column) => [column.name, textOf(column)])) }
}

/** A key that its column's type cannot read matches no row. */
export const readRow = (
  table: PgTable,
  where: SQL,
  lock: "update" | "no key update" | undefined
): Statement<StoredRow | undefined> =>
  query((db) => {
    const select = db.select(selectionOf(table)).from(table).where(where)
    return lock ? select.for(lock) : select
  }).pipe(
    tryValues,
    Effect.map((found) => Either.getOrUndefined(found)?.[0]),
    Effect.tap(() => (lock ? keep : Effect.void))
  )

/** The condition for a row's own rows in a link table. */
export const linksOf = ({ own, from }: Link, { texts }: StoredRow): SQL => eq(from, untyped(texts[own.name] ?? null))

export const readValue = ({ column, link }: BoundField, row: StoredRow | undefined): Statement<StoredValue> => {
  if (link === undefined) return Effect.succeed((column && row?.texts[column.name]) ?? null)
  if (row === undefined) return Effect.succeed([])
  const value = sql<string | null>`${link.to}::text`
  return Effect.map(
    query((db) =>
      db
        .select({ value })
        .from(link.to.table)
        .where(linksOf(link, row))
        .limit(MAX_LINKS + 1)
    ),
    (rows) => rows.flatMap(({ value }) => value ?? []).sort()
  )
}

export const isTooLarge = (stored: StoredValue): boolean =>
  (stored?.length ?? 0) > (typeof stored === "string" ? MAX_CHARACTERS : MAX_LINKS)
