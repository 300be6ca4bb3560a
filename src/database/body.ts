import { SqlError } from "@effect/sql/SqlError"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import { Attempt } from "./attempt.ts"
import { describeError } from "./failure.ts"
import { type OpenTransaction, openTransaction, type Server } from "./transaction.ts"

export const toSqlError = (cause: unknown): SqlError => new SqlError({ cause, message: describeError(cause) })

/** Says why code that returned success was rolled back all the same. */
export const explainCaught = (error: unknown): string =>
  `${describeError(error)}. The error was caught, but it had already aborted the transaction. ` +
  "To go on after one, run the statement inside sql.withTransaction"

/** Runs `body` as all of one transaction, and commits if it succeeds. */
export const runBody = <A, E, R>(
  server: Server,
  begin: string,
  body: (attempt: Attempt) => Effect.Effect<A, E, R>
): Effect.Effect<A, E | SqlError, R> =>
  Effect.scopedWith((scope) =>
    Effect.gen(function* () {
      const transaction = yield* openTransaction(server, begin).pipe(
        Effect.provideService(Scope.Scope, scope),
        Effect.mapError(toSqlError)
      )
      const attempt = new Attempt(transaction, 0)
      const exit = yield* Effect.exit(
        Effect.ensuring(
          body(attempt),
          Effect.sync(() => attempt.end())
        )
      )
      yield* Effect.promise(() => attempt.settled())
      const value = yield* conclude(transaction, attempt, exit)
      attempt.merge()
      yield* Effect.tryPromise({ try: () => transaction.flush(), catch: toSqlError })
      // Once COMMIT is sent, the caller should learn how it ended.
      yield* Effect.uninterruptible(Effect.tryPromise({ try: () => transaction.commit(), catch: toSqlError }))
      return value
    })
  )

const conclude = <A, E>(
  transaction: OpenTransaction,
  { aborted, fault }: Attempt,
  exit: Exit.Exit<A, E>
): Effect.Effect<A, E | SqlError> => {
  if (transaction.refusal !== undefined) return toSqlError(transaction.refusal.error)
  if (fault !== undefined) return Effect.die(fault.error)
  if (Exit.isFailure(exit)) return exit
  if (transaction.fatal !== undefined) return toSqlError(transaction.fatal.error)
  return aborted === undefined ? exit : new SqlError({ cause: aborted.error, message: explainCaught(aborted.error) })
}
