import type { SqlClient } from "@effect/sql/SqlClient"
import type { SqlError } from "@effect/sql/SqlError"
import type { PgClient } from "@effect/sql-pg/PgClient"
import { and, count, desc, getTableColumns, type SQL, sql } from "drizzle-orm"
import { getTableConfig, type PgColumn, type PgTable } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import type { CannotRetryAnymore } from "../postgres/retry.ts"
import { openBar } from "../terminal/bar.ts"
import { runDrizzle } from "./clients/drizzle.ts"
import type { TooDeepInTransactions } from "./control.ts"
import type { Database } from "./database.ts"
import { type NotRetryable, retryable, type TransactionAlreadyInProcess } from "./retryable.ts"
import type { Transaction } from "./run.ts"

/** Which rows `walkTable` visits, and how many at a time. */
export interface WalkOptions {
  /** The most rows of one transaction. Default: 5000. */
  readonly chunkSize?: number | undefined
  /** Only the rows that match when their chunk is read. */
  readonly where?: SQL | undefined
  /** Shown after the progress bar. */
  readonly label?: string | undefined
}

/** A primary key as the server prints it. A Date would lose microseconds, and a number the end of a bigint. */
type Key = Readonly<Record<string, string>>

/**
 * Gives a table's rows to `each`, a chunk at a time in the order of the primary key, and returns how many there were.
 * A chunk is read and processed in one `retryable`. The walk ends at the key that was the highest at its start.
 */
export const walkTable = <T extends PgTable, E, R>(
  table: T,
  { chunkSize = 5000, where, label }: WalkOptions,
  each: (rows: ReadonlyArray<T["$inferSelect"]>) => Effect.Effect<unknown, E, R>
): Effect.Effect<
  number,
  E | SqlError | CannotRetryAnymore | NotRetryable | TooDeepInTransactions | TransactionAlreadyInProcess,
  Exclude<R, Transaction | SqlClient | PgClient> | Database
> =>
  Effect.gen(function* () {
    if (!Number.isSafeInteger(chunkSize) || chunkSize < 1) {
      throw new RangeError(`The chunk size must be a whole number, 1 or more, and not ${chunkSize}`)
    }
    const pages = pagesOf(table, where)
    const { total, last } = yield* retryable(pages.extent, { isolation: "repeatable read" })
    if (last === undefined || total === 0) return 0
    const processAfter = (key: Key | undefined) =>
      retryable(
        Effect.tap(pages.read(key, last, chunkSize), (found) =>
          found.length === 0 ? Effect.void : each(found.map(({ row }) => row))
        )
      )
    return yield* Effect.scopedWith((scope) =>
      Effect.gen(function* () {
        const update = yield* Scope.extend(openBar(label), scope)
        yield* update(0, total)
        let done = 0
        let after: Key | undefined
        for (;;) {
          const found = yield* processAfter(after)
          done += found.length
          after = found.at(-1)?.key
          // Rows may have come or gone since they were counted.
          if (found.length === chunkSize) yield* update(done, Math.max(done, total))
          else if (found.length > 0 || done < total) return yield* Effect.as(update(done, done), done)
          else return done
        }
      })
    )
  })

const pagesOf = (table: PgTable, where: SQL | undefined) => {
  const columns = primaryKeyOf(table)
  const key = Object.fromEntries(columns.map((column, i) => [i, sql<string>`${column}::text`]))
  const compare = (operator: ">" | "<=", bound: Key): SQL =>
    sql`${columns} ${sql.raw(operator)} ${Object.values(bound)}`
  // Drizzle's `and` does not bracket its parts, and raw SQL may hold an OR.
  const filter = where && sql`(${where})`
  return {
    extent: runDrizzle(async (db) => {
      const [counted] = await db.select({ total: count() }).from(table).where(filter)
      const [last] = await db
        .select(key)
        .from(table)
        .orderBy(...columns.map(desc))
        .limit(1)
      return { total: counted?.total ?? 0, last }
    }),
    read: (after: Key | undefined, last: Key, limit: number) =>
      runDrizzle((db) =>
        db
          .select({ row: getTableColumns(table), key })
          .from(table)
          .where(and(after && compare(">", after), compare("<=", last), filter))
          .orderBy(...columns)
          .limit(limit)
      )
  }
}

const primaryKeyOf = (table: PgTable): Array<PgColumn> => {
  const { name, columns, primaryKeys } = getTableConfig(table)
  // A composite key holds stand-ins for the table's columns.
  const key =
    primaryKeys[0]?.columns.flatMap((part) => columns.filter((column) => column.name === part.name)) ??
    columns.filter((column) => column.primary)
  if (key.length === 0) throw new TypeError(`walkTable needs a primary key, and the model of "${name}" has none`)
  return key
}
