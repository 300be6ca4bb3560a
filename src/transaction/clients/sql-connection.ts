import type { Connection as SqlConnection } from "@effect/sql/SqlConnection"
import type { SqlError } from "@effect/sql/SqlError"
import type { PgClient } from "@effect/sql-pg/PgClient"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type pg from "pg"
import { toParameters } from "../../model/value.ts"
import { acquireConnection } from "../../postgres/connection.ts"
import { toSqlError } from "../body.ts"
import { runQuery } from "../query.ts"
import type { Run } from "../run.ts"
import { shareQuery } from "../shared-query.ts"
import { watched } from "../statement-watch.ts"

type Send = (query: pg.QueryConfig | pg.QueryArrayConfig) => Effect.Effect<pg.QueryResult, SqlError>

const CURSOR_ROWS = 256

/** Keeps the names of cursors apart. */
let cursors = 0

/** The statements of `@effect/sql`, in a run's transaction. */
export const runConnection = (run: Run): SqlConnection => {
  const statements = statementsOver((query) => run.await((signal) => runQuery(run, query, signal), toSqlError))
  const { execute } = statements
  return {
    // A cursor in SQL leaves the connection free between pages, for the statements of whoever reads the stream.
    executeStream: (text, values) =>
      Stream.suspend(() => {
        const cursor = `cursor_${++cursors}`
        return Stream.acquireRelease(execute(`DECLARE ${cursor} CURSOR FOR ${text}`, values), () =>
          Effect.ignore(execute(`CLOSE ${cursor}`, []))
        ).pipe(
          Stream.flatMap(() => Stream.repeatEffect(execute(`FETCH ${CURSOR_ROWS} FROM ${cursor}`, []))),
          Stream.takeUntil((rows) => rows.length < CURSOR_ROWS),
          Stream.flattenIterables
        )
      }),
    ...statements,
    execute: (text, values) => shareQuery(run, text, values, () => execute(text, values))
  }
}

/**
 * The statements of `@effect/sql` outside any transaction, each on a connection from the pool. `PgClient`'s own would
 * give an interrupted statement's connection back while it still runs, and keep one that leads to a former primary.
 */
export const poolConnection = (pool: pg.Pool, plain: PgClient): SqlConnection => ({
  ...statementsOver((query) =>
    acquireConnection(pool).pipe(
      Effect.mapError(toSqlError),
      Effect.flatMap((connection) => Effect.tryPromise({ try: () => connection.query(query), catch: toSqlError })),
      Effect.scoped,
      watched
    )
  ),
  // Its cursor converts parameters by itself, and would give a Date the machine's zone.
  executeStream: (text, values) =>
    Stream.unwrapScoped(
      Effect.zipWith(
        Effect.try({ try: () => toParameters(values), catch: toSqlError }),
        plain.reserve,
        (parameters, connection) => connection.executeStream(text, parameters, undefined)
      )
    )
})

const statementsOver = (send: Send) => {
  const execute = (text: string, values: ReadonlyArray<unknown>) =>
    Effect.map(send({ text, values: [...values] }), rowsOf)
  return {
    execute,
    executeUnprepared: execute,
    executeRaw: (text, values) => send({ text, values: [...values] }),
    executeValues: (text, values) => Effect.map(send({ text, values: [...values], rowMode: "array" }), rowsOf)
  } satisfies Omit<SqlConnection, "executeStream">
}

/** A text of several statements has a result for each. */
const rowsOf = (result: pg.QueryResult | Array<pg.QueryResult>) =>
  Array.isArray(result) ? result.map(({ rows }) => rows) : result.rows
