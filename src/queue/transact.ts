import * as Cause from "effect/Cause"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as FiberRef from "effect/FiberRef"
import * as LogLevel from "effect/LogLevel"
import * as Option from "effect/Option"
import type * as Tracer from "effect/Tracer"
import type { QueueConfig } from "../config/config.ts"
import { classify, describeError, findConflict } from "../database/failure.ts"
import { type OpenTransaction, openTransaction } from "../database/transaction.ts"
import { Aborted, type Doubted, type Ran, runBatch } from "../handler/batch.ts"
import type { Failure } from "../handler/reason.ts"
import type { RedisError } from "../source/connection.ts"
import type { Claim } from "../source/source.ts"
import { type Ending, measureBatch } from "../telemetry/batch.ts"
import { markBackend } from "./backends.ts"
import { writeLedger } from "./ledger.ts"
import type { Station } from "./station.ts"

/** Another holder committed these records, or holds the claim now. */
export class Overtaken extends Data.TaggedClass("Overtaken") {}

/** The server refused COMMIT because of some record's rows. */
export class CommitRefused extends Data.TaggedClass("CommitRefused")<{ readonly error: unknown }> {}

/** Which of a claim's records a transaction may cover, and what earlier ones learned of them. */
export interface Plan {
  readonly first: number
  readonly limit: number
  readonly doubts: ReadonlySet<number>
  readonly verdicts: ReadonlyMap<number, Failure>
  /** Wait until none of the queue's other transactions runs. */
  readonly alone: boolean
  /** 1, and one more for each conflict that these records have met. */
  readonly number: number
}

export type TransactError = Aborted | Doubted | Overtaken | CommitRefused | RedisError

/** One transaction over a run of a claim's records: process them, record that in the ledger, and commit. */
export const transact = (station: Station, claim: Claim, plan: Plan): Effect.Effect<Ran, TransactError> =>
  measureBatch(
    { queue: station.queue.name, records: plan.limit - plan.first, attempt: plan.number },
    (span) => runTransaction(station, claim, plan, span),
    (exit) => endingOf(exit, plan)
  ).pipe(station.transactions.withPermits(1))

const runTransaction = (
  station: Station,
  claim: Claim,
  plan: Plan,
  span: Tracer.Span | undefined
): Effect.Effect<Ran, TransactError> =>
  Effect.gen(function* () {
    const { gate, runner, server } = station
    const begin = gate.begin(
      runner.handler.isolation,
      `${timeLimits(station.queue)}; ${markBackend(claim)}`,
      plan.alone
    )
    const transaction = yield* Effect.mapError(
      openTransaction(server, begin, plan.number),
      (error) => new Aborted({ error })
    )
    transaction.connection.deadlineMs = statementMs(station.queue) + 3_000
    transaction.showWrites = LogLevel.lessThanEqual(
      yield* FiberRef.get(FiberRef.currentMinimumLogLevel),
      LogLevel.Debug
    )
    const ran = yield* runBatch({ ...plan, runner, transaction, claim, span }, plan.first, plan.limit)
    yield* record(station, transaction, claim, plan.first, ran)
    yield* commit(transaction)
    return ran
  }).pipe(Effect.scoped)

const endingOf = (exit: Exit.Exit<Ran, TransactError>, { first }: Plan): Ending | undefined => {
  if (exit._tag === "Success") {
    const { end, outcome } = exit.value
    const [dead, redelivered] = [outcome.deadLetters.length, outcome.redeliveries.length]
    return { outcome: "committed", records: end - first, dead, redelivered }
  }
  const failure = Option.getOrUndefined(Cause.failureOption(exit.cause))
  if (failure === undefined) return undefined
  if (failure._tag === "Overtaken") return { outcome: "overtaken", error: "Another holder has the claim" }
  if (failure._tag === "Doubted") return { outcome: "rerun", error: "A failure may not be its record's fault" }
  const error = failure._tag === "RedisError" ? failure : failure.error
  return { outcome: findConflict(error) ? "conflict" : "failed", error: describeError(error) }
}

/** Longer than a record may take, so it bites only on buffered rows, or if our cancellation is lost. */
const statementMs = (queue: QueueConfig): number => Math.ceil(queue.timeoutSeconds * 1200) + 2_000

/** A wait for a lock ends well before the record's time does, with an error that tells the two apart. */
const timeLimits = (queue: QueueConfig): string =>
  `SET LOCAL lock_timeout = ${Math.ceil(queue.timeoutSeconds * 500)}; SET LOCAL statement_timeout = ${statementMs(queue)}`

/**
 * The ledger's key stops a second commit while the claim exists. Once it is gone its rows get pruned, so a holder that
 * froze and woke could insert one again: asking Redis after the insert stops that.
 */
const record = (
  { source }: Station,
  transaction: OpenTransaction,
  claim: Claim,
  first: number,
  ran: Ran
): Effect.Effect<void, Aborted | Overtaken | RedisError> =>
  Effect.gen(function* () {
    const written = yield* Effect.tryPromise({
      try: () => writeLedger(transaction, claim, first, ran),
      catch: (error) => new Aborted({ error })
    })
    if (!written || !(yield* source.renew(claim))) return yield* Effect.fail(new Overtaken())
  })

const commit = (transaction: OpenTransaction): Effect.Effect<void, Aborted | CommitRefused> =>
  Effect.tryPromise({
    try: () => transaction.commit(),
    catch: (error) =>
      /^(record|unclear)$/.test(classify(error)) ? new CommitRefused({ error }) : new Aborted({ error })
  })
