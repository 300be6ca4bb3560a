import { SqlError } from "@effect/sql/SqlError"
import { DrizzleQueryError } from "drizzle-orm"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import { Unstorable } from "../model/value.ts"
import { classify, describeError, isServerError, NotDeployed } from "../postgres/failure.ts"
import { runAfterCommit } from "./after-commit.ts"
import { emitThroughOutbox } from "./outbox.ts"
import { type Ending, Run } from "./run.ts"
import { watched } from "./statement-watch.ts"
import { type OpenTransaction, type Server, withTransaction } from "./transaction.ts"

/** Drizzle's own wrapper is taken off: its message is the statement and its parameters, not what went wrong. */
export const toSqlError = (error: unknown): SqlError => {
  const cause = error instanceof DrizzleQueryError ? error.cause : error
  return new SqlError({ cause, message: describeError(cause) })
}

/** Says why code that returned success was rolled back all the same. */
export const explainCaught = (error: unknown): string =>
  `${describeError(error)}. The error was caught, but it had already aborted the transaction. ` +
  "To go on after one, run the statement inside sql.withTransaction"

/** The last step of each transaction that is begun under it. If it throws, that transaction rolls back. */
export class BeforeCommit extends Context.Tag("millrace/BeforeCommit")<
  BeforeCommit,
  (transaction: OpenTransaction) => Promise<void>
>() {}

/** Runs `body` as all of one transaction, and commits if it succeeds. */
export const runBody = <A, E, R>(
  server: Server,
  begin: string,
  number: number,
  body: (run: Run) => Effect.Effect<A, E, R>
): Effect.Effect<A, E | SqlError, R> =>
  withTransaction(server, { begin, number }, toSqlError, (transaction) =>
    Effect.gen(function* () {
      const run = new Run(transaction, 0)
      run.takeTurn()
      const end = Effect.sync(() => run.end())
      const exit = yield* Effect.exit(Effect.ensuring(body(run), end))
      yield* Effect.promise(async () => run.settling)
      const value = yield* conclude(transaction, run.ending, exit)
      transaction.memory.publish()
      yield* Effect.tryPromise({ try: () => transaction.flush(), catch: toSqlError })
      yield* emitThroughOutbox(transaction, run.followUps)
      const last = yield* Effect.serviceOption(BeforeCommit)
      if (Option.isSome(last)) yield* Effect.tryPromise({ try: () => last.value(transaction), catch: toSqlError })
      // Once COMMIT is sent, the caller should learn how it ended.
      yield* Effect.uninterruptible(Effect.tryPromise({ try: () => transaction.commit(), catch: toSqlError }))
      return { value, followUps: run.followUps }
    })
  ).pipe(
    watched,
    Effect.flatMap(({ value, followUps }) => Effect.as(runAfterCommit(followUps), value))
  )

const conclude = <A, E>(
  { halt }: OpenTransaction,
  { aborted, fault }: Ending,
  exit: Exit.Exit<A, E>
): Effect.Effect<A, E | SqlError> => {
  // These count even if the body caught them, or failed with an error that does not show them.
  if (halt?._tag === "Refused" || halt?.error instanceof NotDeployed) return toSqlError(halt.error)
  if (halt !== undefined && classify(halt.error) === "conflict") return toSqlError(halt.error)
  if (fault !== undefined) {
    const isRefusal = halt !== undefined || fault.error instanceof Unstorable || isServerError(fault.error)
    return isRefusal ? toSqlError(fault.error) : Effect.die(fault.error)
  }
  if (Exit.isFailure(exit)) return exit
  if (halt !== undefined) return toSqlError(halt.error)
  return aborted === undefined ? exit : new SqlError({ cause: aborted.error, message: explainCaught(aborted.error) })
}
