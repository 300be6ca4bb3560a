import * as Reactivity from "@effect/experimental/Reactivity"
import type { SqlError } from "@effect/sql/SqlError"
import * as Statement from "@effect/sql/Statement"
import * as PgClient from "@effect/sql-pg/PgClient"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import type pg from "pg"
import { stringifyJson } from "../payload/json.ts"
import { type Attempt, CurrentAttempt } from "./attempt.ts"
import { runBody, toSqlError } from "./body.ts"
import { listen } from "./listen.ts"
import { attemptConnection, poolConnection } from "./sql-connection.ts"
import type { Server } from "./transaction.ts"

/** The transactions that `sql.withTransaction` began outside any other on the same server, innermost first. */
export const OwnAttempts: Context.Tag<"millrace/OwnAttempts", ReadonlyArray<Attempt>> = Context.GenericTag(
  "millrace/OwnAttempts"
)

/**
 * A `PgClient` that looks for the running attempt in the fiber's context at each statement, so that a service which
 * took the client once still writes in each record's transaction. Outside one, each statement commits by itself.
 */
export const makeSqlClient = (
  server: Server,
  Client: new () => pg.Client
): Effect.Effect<PgClient.PgClient, never, Scope.Scope> =>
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

    const inAttempt = (attempt: Attempt) => Effect.succeed(attemptConnection(attempt))
    const connection = withAttempt(inAttempt, Effect.succeed(poolConnection(server.pool, plain)))
    const statements = Statement.make(
      connection,
      PgClient.makeCompiler(),
      [["db.system.name", "postgresql"]],
      undefined
    )
    const client: PgClient.PgClient = Object.assign(
      statements,
      { ...plain, ...statements },
      {
        reserve: withAttempt(inAttempt, plain.reserve),
        withoutTransforms: () => client,
        // As text, or an array would be sent as a PostgreSQL array, and a string without its quotes.
        json: (value: unknown) => plain.json(stringifyJson(value)),
        withTransaction: <R, E, A>(body: Effect.Effect<A, E, R>) =>
          withAttempt((attempt) => inSavepoint(attempt, body), inOwnTransaction(server, body)),
        listen: (channel: string) => listen(Client, channel),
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
      const name = `nested_${++savepoints}`
      const send = (text: string) => attempt.await((signal) => attempt.query({ text }, signal), toSqlError)
      yield* restore(send(`SAVEPOINT ${name}`))
      const exit = yield* Effect.exit(restore(Effect.zipLeft(body, send(`RELEASE ${name}`))))
      if (Exit.isFailure(exit))
        yield* Effect.ignore(Effect.zipRight(send(`ROLLBACK TO ${name}`), send(`RELEASE ${name}`)))
      return yield* exit
    })
  )

/** Keeps the names of savepoints apart. */
let savepoints = 0
