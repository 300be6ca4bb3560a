import { randomUUID } from "node:crypto"
import * as Cause from "effect/Cause"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as FiberRef from "effect/FiberRef"
import * as LogLevel from "effect/LogLevel"
import * as Option from "effect/Option"
import { runBatch } from "../batch/batch.ts"
import { type Aborted, aborted, type Doubted, type Ran } from "../batch/bisect.ts"
import { allReached, type Sighting } from "../batch/evidence.ts"
import { ClaimNotes } from "../batch/notes.ts"
import type { Work } from "../batch/work.ts"
import type { QueueConfig } from "../config/config.ts"
import { DURABLE_COMMIT } from "../postgres/direct.ts"
import { describeError, findConflict, mayBeRecordsFault } from "../postgres/failure.ts"
import { NO_TRANSACTION_TIMEOUT } from "../postgres/give-way.ts"
import type { Claim } from "../record/claim.ts"
import { countOutcome } from "../record/outcome.ts"
import type { RedisError } from "../redis/connection.ts"
import type { Peeked } from "../source/witnesses.ts"
import { type Ending, measureBatch } from "../telemetry/batch.ts"
import { Database } from "../transaction/database.ts"
import { type OpenTransaction, withTransaction } from "../transaction/transaction.ts"
import { type Breakdown, breakdownOf, defectOfOurs } from "./breakdown.ts"
import { isLedgerTaken, plainLedgerRow, writeLedger } from "./ledger.ts"
import { GaveWay } from "./permits.ts"
import { QueueLock } from "./queue-lock.ts"
import { type ClaimServices, CurrentQueue, Leasing, TransactionPermits } from "./services.ts"
import { markBackend } from "./upkeep/backends.ts"

/** Another holder committed these records, or holds the claim now. */
export class Overtaken extends Data.TaggedClass("Overtaken") {}

/** The server refused COMMIT because of some record's rows. */
export class CommitRefused extends Data.TaggedClass("CommitRefused")<{ readonly error: unknown }> {}

/** Which of a claim's records a transaction may cover, and what earlier ones learned of them. */
export interface Plan {
  readonly first: number
  readonly limit: number
  readonly notes: ClaimNotes
  /** Wait until none of the queue's other transactions runs. */
  readonly alone: boolean
  /** 1, and one more for each conflict that these records have met. */
  readonly number: number
}

export type TransactError = Aborted | Breakdown | Doubted | Overtaken | CommitRefused | GaveWay | RedisError

/** One transaction over a run of a claim's records: process them, record that in the ledger, and commit. */
export const transact: (claim: Claim, plan: Plan) => Effect.Effect<Ran, TransactError, ClaimServices> =
  Effect.fnUntraced(function* (claim, plan) {
    const { queue } = yield* CurrentQueue
    const permits = yield* TransactionPermits
    const closing = plainLedgerRow(claim, plan.first, plan.limit)
    return yield* permits.use(queue.name, claim, (revoked) =>
      measureBatch(
        { queue: queue.name, records: plan.limit - plan.first, attempt: plan.number },
        (span) => runRecords(claim, plan, { span, revoked, closing }, (...ran) => commit(claim, plan, ...ran)),
        (exit) => endingOf(exit, plan)
      )
    )
  })

/** Runs a record that is not this claim's turn, and rolls back. Gives nothing if that came to no result. */
export const tryOut = (
  claim: Claim,
  { bytes, entryId, serial = randomUUID() }: Peeked
): Effect.Effect<ReadonlyArray<Sighting> | undefined, never, ClaimServices> =>
  Effect.gen(function* () {
    const { queue, bound } = yield* CurrentQueue
    const permits = yield* TransactionPermits
    // Its `prepare` could not be rolled back.
    if (bound.preparer !== undefined) return []
    const single = {
      ...claim,
      records: [bytes],
      histories: [],
      entryIds: [entryId],
      serials: [serial],
      keys: [],
      rejects: []
    }
    const notes = new ClaimNotes(single)
    const plan = { first: 0, limit: 1, notes, alone: false, number: 1 }
    const result = yield* permits
      .use(queue.name, claim, (revoked) => runRecords(single, plan, { revoked }, (_, ran) => Effect.succeed(ran)))
      .pipe(Effect.either)
    return result._tag === "Right" || result.left._tag === "Doubted" ? notes.sightings : undefined
  })

/** Runs the records in a transaction, which is rolled back unless `finish` commits it. */
const runRecords = Effect.fnUntraced(function* (
  claim: Claim,
  plan: Plan,
  { span, revoked, closing }: Pick<Work, "span" | "revoked" | "closing">,
  finish: (transaction: OpenTransaction, ran: Ran) => Effect.Effect<Ran, TransactError, Leasing>
): Effect.fn.Return<Ran, TransactError, ClaimServices> {
  const { queue, bound } = yield* CurrentQueue
  const { server } = yield* Database
  const lock = yield* QueueLock
  const alone = plan.alone || (yield* lock.isHot)
  const begin = lock.begin(bound.handler.isolation, setUp(queue, claim), alone)
  const opening = { begin, number: plan.number, changedTables: bound.habits.changedTables }
  const shared = !alone && !queue.ordered
  const keepSteps = LogLevel.lessThanEqual(yield* FiberRef.get(FiberRef.currentMinimumLogLevel), LogLevel.Debug)
  const { first, limit, notes } = plan
  return yield* withTransaction(server, opening, aborted, (transaction) => {
    transaction.connection.deadlineMs = statementMs(queue) + 3_000
    // No spread: that would give each batch a hidden class of its own, and V8 would compile the hot loop again.
    const work = { bound, claim, notes, first, limit, transaction, keepSteps, shared, span, revoked, closing }
    return Effect.matchCauseEffect(runBatch(work), {
      onFailure: (cause) => Effect.failCause(explainFailure(cause)),
      onSuccess: (ran) => {
        const noted = queue.ordered ? Effect.void : lock.expectConflicts(transaction.memory.isContended)
        return Effect.zipRight(noted, finish(transaction, ran))
      }
    })
  })
})

const explainFailure = (cause: Cause.Cause<Aborted | Doubted>): Cause.Cause<TransactError> => {
  const defect = Cause.dieOption(cause)
  if (Option.isSome(defect)) return Cause.fail(defectOfOurs(defect.value))
  return Cause.map(cause, (failure) => {
    if (failure._tag === "Doubted") return failure
    const { error } = failure
    if (error instanceof GaveWay) return error
    return isLedgerTaken(error) ? new Overtaken() : (breakdownOf(error) ?? failure)
  })
}

const endingOf = (exit: Exit.Exit<Ran, TransactError>, { first }: Plan): Ending | undefined => {
  if (exit._tag === "Success") {
    const { end, outcome } = exit.value
    const { stored, dead, redelivered } = countOutcome(end - first, outcome)
    return { outcome: "committed", records: stored + dead + redelivered, dead, redelivered }
  }
  const failure = Option.getOrUndefined(Cause.failureOption(exit.cause))
  if (failure === undefined) return undefined
  if (failure._tag === "Overtaken") return { outcome: "overtaken", error: "Another holder has the claim" }
  if (failure._tag === "Doubted") return { outcome: "rerun", error: "A failure may not be its record's fault" }
  if (failure._tag === "GaveWay") return { outcome: "rerun", error: "It gave up its connection while it waited" }
  const error = failure._tag === "RedisError" ? failure : failure.error
  return { outcome: findConflict(error) ? "conflict" : "failed", error: describeError(error) }
}

/** Longer than a record may take, so it bites only on buffered rows, or if our cancellation is lost. */
const statementMs = (queue: QueueConfig): number => Math.ceil(queue.timeoutSeconds * 1200) + 2_000

/**
 * A wait for a lock ends well before the record's time does, with an error that tells the two apart. The server's own
 * limits must not end the session before that time either, since that would pass for an outage. It is one SELECT, since
 * the server plans each anew.
 */
const setUp = (queue: QueueConfig, claim: Claim): string => {
  const [ms, idle] = [statementMs(queue), "'idle_in_transaction_session_timeout'"]
  return (
    `SET LOCAL lock_timeout = ${Math.ceil(queue.timeoutSeconds * 500)}; SET LOCAL statement_timeout = ${ms}; ` +
    `SELECT CASE WHEN current_setting(${idle})::interval BETWEEN '1ms' AND '${ms}ms' THEN set_config(${idle}, '${ms}', true) END, ` +
    `${NO_TRANSACTION_TIMEOUT}, ${DURABLE_COMMIT}, ${markBackend(claim)}`
  )
}

/**
 * The ledger's key stops a second commit while the claim exists. Once it is gone its rows get pruned, so a holder that
 * froze and woke could insert one again: asking Redis after the insert stops that.
 */
const commit = Effect.fnUntraced(function* (
  claim: Claim,
  { first, notes }: Plan,
  transaction: OpenTransaction,
  ran: Ran
): Effect.fn.Return<Ran, Aborted | Overtaken | RedisError | CommitRefused, Leasing> {
  const { confirm } = yield* Leasing
  if (!transaction.sentClosing) {
    yield* Effect.tryPromise({
      try: () => writeLedger(transaction, claim, first, ran),
      catch: (error) => (isLedgerTaken(error) ? new Overtaken() : aborted(error))
    })
  }
  if (!(yield* confirm(claim, allReached(notes.sightings)))) return yield* Effect.fail(new Overtaken())
  yield* Effect.tryPromise({
    try: () => transaction.commit(),
    catch: (error) => (mayBeRecordsFault(error) ? new CommitRefused({ error }) : aborted(error))
  })
  return ran
})
