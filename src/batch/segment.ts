import { setImmediate } from "node:timers/promises"
import type { Executed } from "../postgres/connection.ts"
import { isEmptyOutcome } from "../record/outcome.ts"
import { type Step, tablesLookedUp } from "../transaction/step.ts"
import { type Accepted, accept, nothingAccepted } from "./accept.ts"
import type { DedupeKeys } from "./dedupe.ts"
import type { Failure } from "./failure.ts"
import type { Result } from "./result.ts"
import { TimedOut, watch } from "./watchdog.ts"
import type { Window } from "./window.ts"
import type { Work } from "./work.ts"

/** A transaction takes no more records after this long, so that slow handlers show progress and free their locks. */
const TRANSACTION_MS = 1_000

/** Other lanes wait for their replies while this one computes. */
const YIELD_MS = 4

/** What a batch's segments share. */
export interface Batch {
  readonly work: Work
  readonly window: Window
  readonly dedupe: DedupeKeys | undefined
}

/** Consecutive records that ran under one savepoint. It is void if it has a `failure`, or its transaction has halted. */
export interface Segment extends Accepted {
  /** The index after the last record that had its turn. */
  readonly end: number
  /** That record failed after it had touched the database. */
  readonly failure: Failure | undefined
  /** That record was given a row which was only buffered. */
  readonly guessed: boolean
  /** That record waited for something else than the database. */
  readonly calledOut: boolean
  /** The statements that the server took. */
  readonly executed: ReadonlyArray<Executed>
}

/** Whether the transaction may take another record. One that is likely to conflict commits while little is at stake. */
export const hasRoom = ({ work: { transaction, shared }, window }: Batch, now: number): boolean =>
  !transaction.crowded &&
  !window.isFull &&
  now - transaction.startedAt < TRANSACTION_MS &&
  !(shared && transaction.memory.isContended)

/**
 * Accepts records in order from `first`, and before `limit`, and sends their rows, on the bet that none needs undoing.
 * A record that fails before it has touched the database costs nothing.
 */
export const runSegment = async (batch: Batch, first: number, limit: number, toTheEnd: boolean): Promise<Segment> => {
  const { work, window, dedupe } = batch
  const { transaction, notes } = work
  const { doubts } = notes
  const accepted = nothingAccepted()
  let index = first
  let failure: Failure | undefined
  let lastSteps: ReadonlyArray<Step>
  const executed: Array<Executed> = []
  transaction.connection.executed = executed
  let yieldedAt = performance.now()
  const clock = startClock(batch, () => index)
  try {
    for (;;) {
      let result = window.turn(index)
      while (result instanceof Promise && transaction.halt === undefined) {
        await result
        yieldedAt = performance.now()
        if (transaction.halt === undefined) result = window.turn(index)
      }
      if (result instanceof Promise || transaction.halt !== undefined) break
      const sequel = accept(work, dedupe, accepted, index, result)
      if (sequel?._tag === "CheckDeferred")
        await transaction.checkDeferred().catch((it) => transaction.refuse(it, index))
      if (sequel?._tag === "Rewind") {
        failure = sequel.failure
        await sendSeenWrites(work, result)
      }
      if (failure !== undefined || transaction.halt !== undefined || transaction.memory.lockedTooLate) break
      if (index + 1 === limit || !window.isReady(index + 1)) break
      if (doubts.size > 0 && (doubts.has(index + 1) || doubts.has(first))) break
      const now = performance.now()
      if (toTheEnd ? transaction.crowded : !hasRoom(batch, now)) break
      if (now - yieldedAt > YIELD_MS) {
        await setImmediate()
        yieldedAt = performance.now()
        if (transaction.halt !== undefined) break
      }
      index++
    }
    lastSteps = window.stepsOf(index)
    await window.stop(index)
  } finally {
    await clock.stop()
  }
  if (failure === undefined && !transaction.memory.lockedTooLate) {
    const isWhole = first === work.first && index + 1 === work.limit && isEmptyOutcome(accepted.outcome)
    await transaction.flushLast(isWhole ? work.closing : undefined).catch(() => {})
  }
  transaction.connection.executed = undefined
  const took = (kind: Step["kind"]) => lastSteps.some((step) => step.kind === kind)
  return { ...accepted, end: index + 1, failure, guessed: took("guess"), calledOut: took("outside"), executed }
}

/** If the server refuses one of these, that is the record's failure, as it would have come before its own. */
const sendSeenWrites = async ({ transaction }: Work, { steps, aborted }: Result): Promise<void> => {
  const seen = tablesLookedUp(steps)
  if (aborted || !transaction.memory.stages(seen)) return
  transaction.memory.publish()
  await transaction.flush(seen).catch(() => {})
}

/** Halts the transaction when one record has had its turn for too long. */
const startClock = ({ work, window }: Batch, current: () => number): { readonly stop: () => Promise<void> } => {
  const { transaction, bound } = work
  const { connection } = transaction
  let cancelled: Promise<unknown> | undefined
  const stop = watch(bound.queue.timeoutSeconds, current, {
    paused: () => transaction.beginning,
    slow: (index) => window.stopAfter(index),
    timeout: (index) => {
      transaction.refuse(new TimedOut(bound.queue.timeoutSeconds), index)
      // A server that does not confirm the cancellation has gone silent, which is an outage and not the record's fault.
      cancelled = connection.interrupt().then((confirmed) => confirmed || transaction.abort(connection.lost))
      window.notify()
    }
  })
  return {
    stop: async () => {
      stop()
      await cancelled
    }
  }
}
