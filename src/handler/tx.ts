import type { SqlError } from "@effect/sql/SqlError"
import type { InferInsertModel, InferSelectModel } from "drizzle-orm"
import type { NodePgDatabase } from "drizzle-orm/node-postgres"
import type { PgColumn, PgInsertValue, PgTable, PgUpdateSetSource } from "drizzle-orm/pg-core"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { ParseError } from "effect/ParseResult"
import * as Schema from "effect/Schema"
import { CurrentAttempt, type Transaction } from "../database/attempt.ts"
import { toSqlError } from "../database/body.ts"
import { type DrizzleSchema, runDrizzle } from "../database/drizzle.ts"
import * as Lookup from "../database/get-or-create.ts"
import { OwnAttempts } from "../database/sql-client.ts"
import { makeUpsert } from "../database/upsert.ts"
import { makeWrite } from "../database/write-buffer.ts"
import { BufferedWrite, withLayout } from "./buffered-write.ts"
import type { Delivery } from "./delivery.ts"

export type { Transaction }

/** The columns of one of the table's unique keys. */
type Target<T extends PgTable> = ColumnOf<T> | ReadonlyArray<ColumnOf<T>>
type ColumnOf<T extends PgTable> = T["_"]["columns"][keyof T["_"]["columns"]] & PgColumn

/**
 * Inserts one row or several. They are buffered and sent in bulk, before any query that could see them.
 * A refusal fails the record later and cannot be caught.
 */
export const add = <T extends PgTable>(
  table: T,
  rows: PgInsertValue<T> | ReadonlyArray<PgInsertValue<T>>
): Effect.Effect<void, never, Transaction> =>
  new BufferedWrite(table, (layout) =>
    makeWrite(layout, isMany(rows) ? rows.map(layout.encode) : [layout.encode(rows)])
  )

/**
 * Inserts a row, or updates the one that has its `target` key. Buffered, like `add`. Without `set`, the update writes
 * the columns that the row gives. In `set`, SQL can name the new row as `excluded`.
 */
export const upsert = <T extends PgTable>(
  table: T,
  row: PgInsertValue<T>,
  options: {
    /** The column or columns of one of the table's unique keys. */
    readonly target: Target<T>
    /** What the update writes. Upserts share a statement when this reads the same. */
    readonly set?: PgUpdateSetSource<T>
  }
): Effect.Effect<void, never, Transaction> =>
  new BufferedWrite(table, (layout) => makeUpsert(layout, row, options.target, options.set))

/** The stored row with this row's `target` key, which is inserted if there is none. Remembered within the batch. */
export const getOrCreate = <T extends PgTable>(
  table: T,
  row: InferInsertModel<T>,
  options: {
    /** The column or columns of one of the table's unique keys. */
    readonly target: Target<T>
  }
): Effect.Effect<InferSelectModel<T>, SqlError, Transaction> =>
  withLayout(table, (attempt, layout) => {
    const lookup = attempt.uncatchable(() => Lookup.makeLookup(layout, row, options.target))
    const known = Lookup.recall(attempt, lookup)
    const stored = known ? Effect.succeed(known) : attempt.await(() => Lookup.getOrCreate(attempt, lookup), toSqlError)
    // Drizzle selected it from this table.
    return stored as Effect.Effect<InferSelectModel<T>, SqlError>
  })

/** Runs any Drizzle query in this transaction. Pass `schema` to use relational queries, as in `db.query.users`. */
export const query = <A, S extends DrizzleSchema = Record<string, never>>(
  run: (db: NodePgDatabase<S>) => PromiseLike<A>,
  options?: {
    /** Tables and their relations, as `drizzle()` takes them. */
    readonly schema: S
  }
): Effect.Effect<A, SqlError, Transaction> => runDrizzle(run, options?.schema)

/** Pushes text or bytes to a queue: once, and only if this record commits. */
export function emit(queue: string, record: string | Uint8Array): Effect.Effect<void, never, Transaction | Delivery>
/** Pushes a value, encoded by `payload`, to a queue: once, and only if this record commits. */
export function emit<A, R>(
  queue: string,
  value: NoInfer<A>,
  payload: Schema.Schema<A, Uint8Array, R>
): Effect.Effect<void, ParseError, Transaction | Delivery | R>
export function emit<R>(
  queue: string,
  value: unknown,
  payload?: Schema.Schema<unknown, Uint8Array, R>
): Effect.Effect<void, ParseError, Transaction | R> {
  const encoded = payload === undefined ? Effect.succeed(value) : Schema.encode(payload)(value)
  return Effect.zipWith(CurrentAttempt, encoded, (attempt, record: unknown) =>
    attempt.uncatchable(() => attempt.follow({ _tag: "Emit", queue: checkQueue(queue), bytes: toBytes(record) }))
  )
}

/** Runs an effect after the commit, outside any transaction, at most once. Its failure is logged. */
export const afterCommit = <R>(
  effect: Effect.Effect<unknown, unknown, R>
): Effect.Effect<void, never, Transaction | R> =>
  Effect.contextWith((context: Context.Context<Transaction | R>) => {
    // The effect keeps the services that it has here. R may name the transaction, which it then fails to find.
    const outside = Context.omit(CurrentAttempt, OwnAttempts)(context) as Context.Context<R>
    const provided = Effect.mapInputContext(effect, (_: Context.Context<never>) => outside)
    Context.unsafeGet(context, CurrentAttempt).follow({ _tag: "AfterCommit", effect: provided })
  })

/** 1, and one more for each conflict that has made this transaction start again. */
export const attempt: Effect.Effect<number, never, Transaction> = Effect.map(
  CurrentAttempt,
  ({ transaction }) => transaction.number
)

const isMany = <Row>(rows: Row | ReadonlyArray<Row>): rows is ReadonlyArray<Row> => Array.isArray(rows)

const checkQueue = (queue: unknown): string => {
  if (typeof queue === "string" && queue !== "" && queue.isWellFormed() && !queue.startsWith("millrace:{")) return queue
  throw new TypeError(`Tx.emit needs the name of a queue, not ${JSON.stringify(queue)}`)
}

const toBytes = (record: unknown): Buffer => {
  if (record instanceof Uint8Array || (typeof record === "string" && record.isWellFormed())) return Buffer.from(record)
  throw new TypeError(
    "Tx.emit needs bytes or well-formed text. For another value, pass its payload as the third argument"
  )
}
