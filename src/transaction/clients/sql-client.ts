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
import { stringifyJson } from "../../record/json.ts"
import { runBody, toSqlError } from "../body.ts"
import { runQuery } from "../query.ts"
import { CurrentRun, type Run } from "../run.ts"
import type { Server } from "../transaction.ts"
import { listen } from "./listen.ts"
import { poolConnection, runConnection } from "./sql-connection.ts"

/** The transactions that `sql.withTransaction` began outside any other on the same server, innermost first. */
export const OwnRuns: Context.Tag<"millrace/OwnRuns", ReadonlyArray<Run>> = Context.GenericTag("millrace/OwnRuns")

/**
 * A `PgClient` that looks for the current run in the fiber's context at each statement, so that a service which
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
    const withRun = <A, E, R>(
      inside: (run: Run) => Effect.Effect<A, E, R>,
      outside: Effect.Effect<A, E, R>
    ): Effect.Effect<A, E, R> =>
      Effect.withFiberRuntime(({ currentContext }) => {
        const run = [
          ...Option.getOrElse(Context.getOption(currentContext, OwnRuns), () => []),
          Option.getOrUndefined(Context.getOption(currentContext, CurrentRun))
        ].find((it) => it?.transaction.server === server)
        return run === undefined ? outside : inside(run)
      })

    const inRun = (run: Run) => Effect.succeed(runConnection(run))
    const connection = withRun(inRun, Effect.succeed(poolConnection(server.pool, plain)))
    const statements = Statement.make(
      connection,
      PgClient.makeCompiler(),
      [["db.system.name", "postgresql"]],
      undefined
    )
    const template = (...args: ReadonlyArray<unknown>): unknown => {
      const made: unknown = Reflect.apply(statements, undefined, args)
      return isStatement(made) ? withShortcut(made, server) : made
    }
    const client: PgClient.PgClient = Object.assign(
      // It gives what `statements` gives, for each of its overloads.
      template as typeof statements,
      { ...plain, ...statements },
      {
        reserve: withRun(inRun, plain.reserve),
        withoutTransforms: () => client,
        // As text, or an array would be sent as a PostgreSQL array, and a string without its quotes.
        json: (value: unknown) => plain.json(stringifyJson(value)),
        withTransaction: <R, E, A>(body: Effect.Effect<A, E, R>) =>
          withRun((run) => inSavepoint(run, body), inOwnTransaction(server, body)),
        listen: (channel: string) => listen(Client, channel),
        notify: (channel: string, payload: string) => Effect.asVoid(client`SELECT pg_notify(${channel}, ${payload})`)
      }
    )
    return Object.assign(client, { safe: client })
  })

const isStatement = (made: unknown): made is Statement.Statement<unknown> => Effect.isEffect(made)

/** `@effect/sql` gives each statement a span and a scope, which cost more than the rest. Untraced, a run needs neither. */
const withShortcut = (statement: Statement.Statement<unknown>, server: Server): Statement.Statement<unknown> => {
  const commit = () =>
    Effect.withFiberRuntime((fiber) => {
      const run = Option.getOrUndefined(Context.getOption(fiber.currentContext, CurrentRun))
      const isPlain =
        fiber.currentSpan === undefined &&
        Option.isNone(fiber.getFiberRef(Statement.currentTransformer)) &&
        Option.isNone(Context.getOption(fiber.currentContext, OwnRuns))
      if (!isPlain || run?.transaction.server !== server) return Object.getPrototypeOf(statement).commit.call(statement)
      const [text, values] = statement.compile()
      return runConnection(run).execute(text, values, undefined)
    })
  return Object.assign(statement, { commit })
}

const inOwnTransaction = <A, E, R>(server: Server, body: Effect.Effect<A, E, R>): Effect.Effect<A, E | SqlError, R> =>
  Effect.flatMap(Effect.serviceOption(OwnRuns), (outer) =>
    runBody(server, "BEGIN", 1, (run) =>
      Effect.provideService(body, OwnRuns, [run, ...Option.getOrElse(outer, () => [])])
    )
  )

const inSavepoint = <A, E, R>(run: Run, body: Effect.Effect<A, E, R>): Effect.Effect<A, E | SqlError, R> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.gen(function* () {
      const name = `nested_${++savepoints}`
      const send = (text: string) => run.await((signal) => runQuery(run, { text }, signal), toSqlError)
      yield* restore(send(`SAVEPOINT ${name}`))
      const exit = yield* Effect.exit(restore(Effect.zipLeft(body, send(`RELEASE ${name}`))))
      if (Exit.isFailure(exit))
        yield* Effect.ignore(Effect.zipRight(send(`ROLLBACK TO ${name}`), send(`RELEASE ${name}`)))
      return yield* exit
    })
  )

/** Keeps the names of savepoints apart. */
let savepoints = 0
