import { SqlError } from "@effect/sql/SqlError"
import { DrizzleQueryError } from "drizzle-orm"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import { Unstorable } from "../model/value.ts"
import { runAfterCommit } from "./after-commit.ts"
import { Attempt } from "./attempt.ts"
import { classify, describeError, NotDeployed } from "./failure.ts"
import { type OpenTransaction, openTransaction, type Server } from "./transaction.ts"

/** Drizzle's own wrapper is taken off: its message is the statement and its parameters, not what went wrong. */
export const toSqlError = (error: unknown): SqlError => {
  const cause = error instanceof DrizzleQueryError ? error.cause : error
  return new SqlError({ cause, message: describeError(cause) })
}

/** Says why code that returned success was rolled back all the same. */
export const explainCaught = (error: unknown): string =>
  `${describeError(error)}. The error was caught, but it had already aborted the transaction. ` +
  "To go on after one, run the statement inside sql.withTransaction"

/** Runs `body` as all of one transaction, and commits if it succeeds. */
export const runBody = <A, E, R>(
  server: Server,
  begin: string,
  number: number,
  body: (attempt: Attempt) => Effect.Effect<A, E, R>
): Effect.Effect<A, E | SqlError, R> =>
  Effect.scopedWith((scope) =>
    Effect.gen(function* () {
      const transaction = yield* openTransaction(server, begin, number).pipe(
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
      return { value, followUps: attempt.followUps }
    })
  ).pipe(Effect.flatMap(({ value, followUps }) => Effect.as(runAfterCommit(followUps), value)))

const conclude = <A, E>(
  transaction: OpenTransaction,
  { aborted, fault }: Attempt,
  exit: Exit.Exit<A, E>
): Effect.Effect<A, E | SqlError> => {
  // A conflict counts even if the body caught it, or failed with an error that does not show it.
  if (transaction.fatal !== undefined && classify(transaction.fatal.error) === "conflict")
    return toSqlError(transaction.fatal.error)
  if (transaction.fatal?.error instanceof NotDeployed) return toSqlError(transaction.fatal.error)
  if (transaction.refusal !== undefined) return toSqlError(transaction.refusal.error)
  if (fault !== undefined) return fault.error instanceof Unstorable ? toSqlError(fault.error) : Effect.die(fault.error)
  if (Exit.isFailure(exit)) return exit
  if (transaction.fatal !== undefined) return toSqlError(transaction.fatal.error)
  return aborted === undefined ? exit : new SqlError({ cause: aborted.error, message: explainCaught(aborted.error) })
}
