import * as Reactivity from "@effect/experimental/Reactivity"
import type { Connection as SqlConnection } from "@effect/sql/SqlConnection"
import type { SqlError } from "@effect/sql/SqlError"
import * as Statement from "@effect/sql/Statement"
import * as PgClient from "@effect/sql-pg/PgClient"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type pg from "pg"
import { stringifyJson } from "../payload/json.ts"
import { type Attempt, CurrentAttempt } from "./attempt.ts"
import { runBody, toSqlError } from "./body.ts"
import type { Server } from "./transaction.ts"

/** The transactions that `sql.withTransaction` began outside any other on the same server, innermost first. */
export const OwnAttempts: Context.Tag<"millrace/OwnAttempts", ReadonlyArray<Attempt>> = Context.GenericTag(
  "millrace/OwnAttempts"
)

/**
 * A `PgClient` that looks for the running attempt in the fiber's context at each statement, so that a service which
 * took the client once still writes in each record's transaction. Outside one, it is the plain client of the pool.
 */
export const makeSqlClient = (server: Server): Effect.Effect<PgClient.PgClient, never, Scope.Scope> =>
  Effect.gen(function* () {
    const plain = yield* PgClient.fromPool({ acquire: Effect.succeed(server.pool) }).pipe(
      Effect.provide(Reactivity.layer),
      Effect.orDie
    )
    const withAttempt = <A, E, R>(
      inside: (attempt: Attempt) => Effect.Effect<A, E, R>,
      outside: Effect.Effect<A, E, R>
    ): Effect.Effect<A, E, R> =>
      Effect.withFiberRuntime(({ currentContext }) => {
        const attempt = [
          ...Option.getOrElse(Context.getOption(currentContext, OwnAttempts), () => []),
          Option.getOrUndefined(Context.getOption(currentContext, CurrentAttempt))
        ].find((it) => it?.transaction.server === server)
        return attempt === undefined ? outside : inside(attempt)
      })

    const reserve = withAttempt((attempt) => Effect.succeed(attemptConnection(attempt)), plain.reserve)
    const statements = Statement.make(reserve, PgClient.makeCompiler(), [["db.system.name", "postgresql"]], undefined)
    const client: PgClient.PgClient = Object.assign(
      statements,
      { ...plain, ...statements },
      {
        reserve,
        withoutTransforms: () => client,
        // As text, or an array would be sent as a PostgreSQL array, and a string without its quotes.
        json: (value: unknown) => plain.json(stringifyJson(value)),
        withTransaction: <R, E, A>(body: Effect.Effect<A, E, R>) =>
          withAttempt((attempt) => inSavepoint(attempt, body), inOwnTransaction(server, body)),
        notify: (channel: string, payload: string) => Effect.asVoid(client`SELECT pg_notify(${channel}, ${payload})`)
      }
    )
    return Object.assign(client, { safe: client })
  })

const inOwnTransaction = <A, E, R>(server: Server, body: Effect.Effect<A, E, R>): Effect.Effect<A, E | SqlError, R> =>
  Effect.flatMap(Effect.serviceOption(OwnAttempts), (outer) =>
    runBody(server, "BEGIN", 1, (attempt) =>
      Effect.provideService(body, OwnAttempts, [attempt, ...Option.getOrElse(outer, () => [])])
    )
  )

const inSavepoint = <A, E, R>(attempt: Attempt, body: Effect.Effect<A, E, R>): Effect.Effect<A, E | SqlError, R> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.gen(function* () {
      const name = `nested_${++namesGiven}`
      const send = (text: string) => run(attempt, { text })
      yield* restore(send(`SAVEPOINT ${name}`))
      const exit = yield* Effect.exit(restore(Effect.zipLeft(body, send(`RELEASE ${name}`))))
      if (Exit.isFailure(exit))
        yield* Effect.ignore(Effect.zipRight(send(`ROLLBACK TO ${name}`), send(`RELEASE ${name}`)))
      return yield* exit
    })
  )

/** Keeps the names of savepoints and cursors apart. */
let namesGiven = 0

const run = (attempt: Attempt, query: pg.QueryConfig | pg.QueryArrayConfig): Effect.Effect<pg.QueryResult, SqlError> =>
  attempt.await((signal) => attempt.query(query, signal), toSqlError)

const attemptConnection = (attempt: Attempt): SqlConnection => {
  const execute = (text: string, values: ReadonlyArray<unknown>) =>
    Effect.map(run(attempt, { text, values: [...values] }), (result: pg.QueryResult | Array<pg.QueryResult>) =>
      Array.isArray(result) ? result.map(({ rows }) => rows) : result.rows
    )
  return {
    execute,
    executeUnprepared: execute,
    executeRaw: (text, values) => run(attempt, { text, values: [...values] }),
    executeValues: (text, values) =>
      Effect.map(run(attempt, { text, values: [...values], rowMode: "array" }), ({ rows }) => rows),
    // A cursor in SQL leaves the connection free between pages, for the statements of whoever reads the stream.
    executeStream: (text, values) =>
      Stream.suspend(() => {
        const cursor = `cursor_${++namesGiven}`
        return Stream.acquireRelease(execute(`DECLARE ${cursor} CURSOR FOR ${text}`, values), () =>
          Effect.ignore(execute(`CLOSE ${cursor}`, []))
        ).pipe(
          Stream.flatMap(() => Stream.repeatEffect(execute(`FETCH 256 FROM ${cursor}`, []))),
          Stream.takeUntil((rows) => rows.length < 256),
          Stream.flattenIterables
        )
      })
  }
}
