import { and, inArray, type SQL, sql } from "drizzle-orm"
import type { PgColumn, PgTable } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import { query } from "../../handler/tx.ts"
import type { Transaction } from "../../transaction/run.ts"
import type { Change } from "./change.ts"
import type { Entry } from "./entry.ts"
import { Invalid } from "./field.ts"
import { keyInModel, type Link } from "./relations.ts"
import { restoreZone, type Statement, untyped } from "./statements.ts"
import { linksOf, type StoredRow, selectionOf } from "./stored.ts"

export type Changes = ReadonlyArray<readonly [Entry, Change]>

/** Drizzle calls a model's default functions in an insert, but not in an update. */
const defaultOf = ({ defaultFn, onUpdateFn, default: constant }: PgColumn): unknown =>
  (defaultFn ?? (constant === undefined ? onUpdateFn : undefined))?.() ?? sql`DEFAULT`

const assignments = (changes: Changes, isNew: boolean): Record<string, unknown> =>
  Object.fromEntries(
    changes.flatMap(([{ field }, change]) => {
      if (change._tag === "Text") return [[field.name, untyped(change.text)]]
      return change._tag === "Default" && field.column && !isNew ? [[field.name, defaultOf(field.column)]] : []
    })
  )

/** Links that stay are not written, so their other columns stay too. */
const writeLinks = (link: Link, row: StoredRow, had: ReadonlyArray<string>, wanted: ReadonlyArray<string>) =>
  query(async (db) => {
    const { own, from, to } = link
    const gone = had.filter((value) => !wanted.includes(value))
    if (gone.length > 0) await db.delete(to.table).where(and(linksOf(link, row), inArray(to, gone.map(untyped))))
    const added = wanted
      .filter((value) => !had.includes(value))
      .map((value) => ({ [keyInModel(from)]: untyped(row.texts[own.name] ?? null), [keyInModel(to)]: untyped(value) }))
    // PostgreSQL 13 refuses DEFAULT for an identity in more than one row, unless it may be overridden.
    if (added.length > 0) await db.insert(to.table).overridingSystemValue().values(added)
  })

const writeColumns = (
  table: PgTable,
  changes: Changes,
  existing: Existing | undefined
): Statement<ReadonlyArray<StoredRow>> => {
  const values = assignments(changes, existing === undefined)
  if (existing === undefined) {
    // An insert returns a nested selection just as an update does, but Drizzle's types know only a flat one.
    return query((db) =>
      db
        .insert(table)
        .values(values)
        .returning(selectionOf(table) as never)
    ) as Statement<never>
  }
  if (Object.keys(values).length === 0) return Effect.succeed([existing.stored])
  return query((db) => db.update(table).set(values).where(existing.where).returning(selectionOf(table)))
}

interface Existing {
  readonly where: SQL
  readonly stored: StoredRow
}

/** Writes what changed, and nothing else. */
export const writeRow = (
  table: PgTable,
  changes: Changes,
  existing: Existing | undefined
): Effect.Effect<StoredRow, unknown, Transaction> =>
  Effect.gen(function* () {
    yield* restoreZone
    const [written] = yield* writeColumns(table, changes, existing)
    if (written === undefined) return yield* new Invalid({ message: "A trigger or a row policy skipped the write." })
    for (const [{ field, input }, change] of changes) {
      if (field.link && change._tag === "Values") yield* writeLinks(field.link, written, input.values, change.values)
    }
    return written
  })
