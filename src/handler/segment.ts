import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as FiberRef from "effect/FiberRef"
import { Attempt, CurrentAttempt } from "../database/attempt.ts"
import { findConflict } from "../database/failure.ts"
import type { OpenTransaction } from "../database/transaction.ts"
import { emptyOutcome, type Outcome, type Reason } from "../source/outcome.ts"
import { type Failure, failureOfCaught, failureOfCause, failureOfError } from "./reason.ts"
import type { Runner } from "./runner.ts"

/** What a transaction's segments share. */
export interface Batch {
  readonly runner: Runner
  readonly transaction: OpenTransaction
  readonly records: ReadonlyArray<Buffer>
  /** Records that failed unclearly in an earlier transaction. Each gets a segment to itself. */
  readonly doubts: ReadonlySet<number>
  /** Records already found at fault, which do not run again. */
  readonly verdicts: ReadonlyMap<number, Reason>
  /** Attempts that never saw the database. They hold after a rewind, so their handlers need not run again. */
  readonly reusable: Map<number, Attempt | Reason>
}

/** Past this many, end the transaction: at 64 subtransactions that wrote, every query on the server slows down. */
export const MAX_SAVEPOINTS = 40

/** A transaction takes no more records after this long, so that slow handlers show progress and free their locks. */
export const TRANSACTION_MS = 1_000

/** Other lanes wait for their replies while this one computes. */
const YIELD_MS = 4

/**
 * Consecutive records run under one savepoint, on the bet that none needs undoing. A record that fails before it has
 * touched the database costs nothing. Any other failure breaks the segment, and the caller rewinds all of it.
 */
export class Segment {
  readonly outcome: Outcome = emptyOutcome()
  /** The index after the last record that ran. */
  end: number
  broken: { readonly failure: Failure; readonly suspect: number | undefined } | undefined
  private readonly startedAt = performance.now()
  private yieldedAt = this.startedAt
  private now = this.startedAt
  private current: Attempt | undefined

  constructor(
    private readonly batch: Batch,
    private readonly first: number,
    private readonly limit: number
  ) {
    this.end = first
  }

  /** Runs the records and sends their rows. Afterwards, look at the transaction's `fatal`, then at `broken`. */
  run(): Effect.Effect<void> {
    return Effect.whileLoop({ while: () => this.hasNext(), body: () => this.next(), step: () => {} }).pipe(
      Effect.locally(FiberRef.currentContext, this.batch.runner.context),
      Effect.ensuring(Effect.sync(() => this.current?.end())),
      Effect.zipRight(Effect.promise(() => this.flush()))
    )
  }

  private hasNext(): boolean {
    const { transaction, doubts } = this.batch
    if (this.end === this.first) return true
    if (this.end === this.limit || this.broken !== undefined || transaction.fatal !== undefined) return false
    if (doubts.size > 0 && (doubts.has(this.end) || doubts.has(this.first))) return false
    this.now = performance.now()
    return this.now - this.startedAt < TRANSACTION_MS && transaction.savepoints < MAX_SAVEPOINTS
  }

  private next(): Effect.Effect<void> {
    if (this.now - this.yieldedAt > YIELD_MS) {
      return Effect.async((resume) => {
        setImmediate(() => {
          this.yieldedAt = this.now = performance.now()
          resume(Effect.void)
        })
      })
    }
    const index = this.end++
    const known = this.batch.verdicts.get(index) ?? this.batch.reusable.get(index)
    if (known === undefined) return this.attempt(index)
    this.accept(index, known)
    return Effect.void
  }

  // The hot path: no generator, fiber, span or timer for a record.
  private attempt(index: number): Effect.Effect<void> {
    const { runner, records, transaction } = this.batch
    const attempt = new Attempt(transaction, index)
    this.current = attempt
    const context = Context.add(runner.context, CurrentAttempt, attempt)
    // Setting the context provides the handler's services, which the types cannot see. `run` restores it.
    const provided = Effect.flatMap(FiberRef.set(FiberRef.currentContext, context), () =>
      runner.run(records[index] ?? Buffer.of())
    ) as Effect.Effect<unknown, unknown>
    return Effect.flatMap(Effect.exit(provided), (exit) => {
      attempt.end()
      if (attempt.pending > 0 || attempt.mayHaveDeferred) return Effect.promise(() => this.finish(attempt, exit))
      this.judge(attempt, exit)
      return Effect.void
    })
  }

  /** Waits for the record's statements, and runs now what would have been checked at its own COMMIT. */
  private async finish(attempt: Attempt, exit: Exit.Exit<unknown, unknown>): Promise<void> {
    await attempt.settled()
    if (!this.judge(attempt, exit)) return
    await this.batch.transaction.checkDeferred().catch((error) => this.breakAt(attempt.index, failureOfError(error)))
  }

  /** Takes the attempt's result into the segment. True if it succeeded. */
  private judge(attempt: Attempt, exit: Exit.Exit<unknown, unknown>): boolean {
    const { transaction, reusable } = this.batch
    const conflict = exit._tag === "Failure" ? findConflict(exit.cause) : undefined
    if (conflict !== undefined) transaction.fatal ??= { error: conflict }
    if (transaction.fatal !== undefined) return false
    const failure =
      transaction.refusal === undefined ? failureOf(attempt, exit) : failureOfError(transaction.refusal.error)
    if (failure !== undefined && (attempt.sent || transaction.refusal !== undefined)) {
      this.breakAt(attempt.index, failure)
      return false
    }
    if (!attempt.sent && !attempt.mayHaveDeferred) reusable.set(attempt.index, failure?.reason ?? attempt)
    this.accept(attempt.index, failure?.reason ?? attempt)
    return failure === undefined
  }

  private accept(index: number, result: Attempt | Reason): void {
    if (result instanceof Attempt) result.merge()
    else this.outcome.deadLetters.push({ index, reason: result })
  }

  private async flush(): Promise<void> {
    if (this.broken !== undefined || this.batch.transaction.fatal !== undefined) return
    await this.batch.transaction.flush().catch((error) => this.breakAt(undefined, failureOfError(error)))
  }

  private breakAt(index: number | undefined, failure: Failure): void {
    const { refusal } = this.batch.transaction
    this.broken = { failure, suspect: refusal === undefined ? index : refusal.suspect }
  }
}

const failureOf = ({ fault, aborted }: Attempt, exit: Exit.Exit<unknown, unknown>): Failure | undefined => {
  if (fault !== undefined) return failureOfError(fault.error)
  if (exit._tag === "Success") return aborted && failureOfCaught(aborted.error)
  const failure = failureOfCause(exit.cause)
  // The handler may have replaced the statement's error with one that does not hold it.
  if (aborted === undefined || failure.reason.sqlstate === "25P02")
    return aborted ? failureOfCaught(aborted.error) : failure
  return { reason: failure.reason, unclear: failureOfError(aborted.error).unclear }
}
