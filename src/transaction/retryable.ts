import { SqlClient } from "@effect/sql/SqlClient"
import type { SqlError } from "@effect/sql/SqlError"
import { PgClient } from "@effect/sql-pg/PgClient"
import * as Context from "effect/Context"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as Schedule from "effect/Schedule"
import { findConflict } from "../postgres/failure.ts"
import { CannotRetryAnymore, type Conflict } from "../postgres/retry.ts"
import { runBody } from "./body.ts"
import { OwnRuns } from "./clients/sql-client.ts"
import { TooDeepInTransactions } from "./control.ts"
import { Database } from "./database.ts"
import { CurrentRun, type Transaction } from "./run.ts"
import { beginStatement, type Isolation } from "./transaction.ts"

/** `retryable` or `ensureTransactionless` was called inside a transaction. */
export class TransactionAlreadyInProcess extends Data.TaggedError("TransactionAlreadyInProcess") {
  override get message(): string {
    return "This code must run outside any transaction. Move it out, or into Tx.afterCommit"
  }
}

/** `retryable` has no schedule: none was passed, and the database layer's is switched off. */
export class NotRetryable extends Data.TaggedError("NotRetryable") {
  override get message(): string {
    return "No retry policy is configured. Pass `schedule` to retryable, or set `retry` in Database.layer"
  }
}

/** Fails inside a transaction. Put it before anything that a rerun must not repeat, such as sending mail. */
export const ensureTransactionless: Effect.Effect<void, TransactionAlreadyInProcess> = Effect.contextWithEffect(
  (context: Context.Context<never>) =>
    Option.isSome(Context.getOption(context, CurrentRun)) || Option.isSome(Context.getOption(context, OwnRuns))
      ? new TransactionAlreadyInProcess()
      : Effect.void
)

/**
 * Runs an effect in a transaction, commits, and gives its value. A conflict, in the effect or at COMMIT, reruns all of
 * it by the schedule. Any other failure, and interruption, roll back.
 */
export const retryable = <A, E, R, R2 = never>(
  effect: Effect.Effect<A, E, R>,
  options: {
    /** When to rerun after a conflict. Default: the `retry` of `Database.layer`. */
    readonly schedule?: Schedule.Schedule<unknown, Conflict, R2>
    /** The transaction's isolation level. Default: serializable. */
    readonly isolation?: Isolation
  } = {}
): Effect.Effect<
  A,
  E | SqlError | CannotRetryAnymore | NotRetryable | TooDeepInTransactions | TransactionAlreadyInProcess,
  Exclude<R, Transaction | SqlClient | PgClient> | R2 | Database
> =>
  Effect.gen(function* () {
    yield* ensureTransactionless
    const database = yield* Database
    const schedule = options.schedule ?? database.retry
    if (schedule === undefined) return yield* new NotRetryable()
    const driver = yield* Schedule.driver(schedule)
    const begin = beginStatement(options.isolation)
    const clients = Context.make(SqlClient, database.client).pipe(Context.add(PgClient, database.client))
    for (let attempts = 1; ; attempts++) {
      const exit = yield* Effect.exit(
        runBody(database.server, begin, attempts, (run) =>
          Effect.provide(effect, Context.add(clients, CurrentRun, run))
        )
      )
      const conflict = Exit.isFailure(exit) ? findConflict(exit.cause) : undefined
      if (conflict === undefined) return yield* Effect.catchSomeDefect(exit, asTooDeep)
      yield* Effect.mapError(driver.next(conflict), () => new CannotRetryAnymore({ attempts, conflict }))
    }
  })

/** The body sees it as a defect, so that no error handler of its own can hide it. Our caller may handle it. */
const asTooDeep = (defect: unknown): Option.Option<Effect.Effect<never, TooDeepInTransactions>> =>
  defect instanceof TooDeepInTransactions ? Option.some(Effect.fail(defect)) : Option.none()
