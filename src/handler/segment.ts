import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as FiberRef from "effect/FiberRef"
import type * as Tracer from "effect/Tracer"
import { Attempt, type FollowUp } from "../database/attempt.ts"
import { findConflict } from "../database/failure.ts"
import type { OpenTransaction } from "../database/transaction.ts"
import type { Write } from "../database/write-buffer.ts"
import { isDecoded } from "../payload/decode.ts"
import { emptyOutcome, type Outcome } from "../source/outcome.ts"
import type { Claim } from "../source/source.ts"
import { BufferedWrite } from "./buffered-write.ts"
import { type DedupeKeys, digestOf } from "./dedupe.ts"
import { RecordDelivery } from "./delivery.ts"
import { type Failure, failureOfError, makeReason } from "./reason.ts"
import type { Runner } from "./runner.ts"
import { addFailure, failureOf } from "./verdict.ts"
import { timesOut } from "./watchdog.ts"

/** How a record ended. One that did nothing but a single write is kept as that write, which is far smaller. */
type Result = Attempt | Write | Failure

/** What a transaction's segments share. */
export interface Batch {
  readonly runner: Runner
  readonly transaction: OpenTransaction
  readonly claim: Pick<Claim, "records" | "histories" | "entryIds">
  readonly dedupe: DedupeKeys | undefined
  /** Records that failed unclearly in an earlier transaction. Each gets a segment to itself. */
  readonly doubts: ReadonlySet<number>
  /** Records already found at fault, which do not run again. */
  readonly verdicts: ReadonlyMap<number, Failure>
  /** The parent of the handlers' own spans. */
  readonly span?: Tracer.Span | undefined
  /** Attempts that never saw the database. They hold after a rewind, so their handlers need not run again. */
  readonly reusable: Array<Result | undefined>
}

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
  readonly followUps: Array<FollowUp> = []
  /** The index after the last record that ran. */
  end: number
  broken: { readonly failure: Failure; readonly suspect: number | undefined } | undefined
  private readonly startedAt = performance.now()
  private yieldedAt = this.startedAt
  private now = this.startedAt
  private current: Attempt | undefined
  /** The last record's closing checks, which go on even if the fiber is interrupted. */
  private finishing: Promise<void> | undefined
  /** The current record's dedupe key. */
  private digest: string | undefined

  constructor(
    private readonly batch: Batch,
    private readonly first: number,
    private readonly limit: number
  ) {
    this.end = first
  }

  /** Runs the records and sends their rows. Afterwards, look at the transaction's `fatal`, then at `broken`. */
  run(): Effect.Effect<void> {
    const { runner, transaction } = this.batch
    const records = Effect.whileLoop({ while: () => this.hasNext(), body: () => this.next(), step: () => {} }).pipe(
      Effect.locally(FiberRef.currentContext, runner.context)
    )
    return timesOut(records, runner.queue.timeoutSeconds * 1000, () =>
      transaction.beginning ? undefined : this.current
    ).pipe(
      Effect.ensuring(Effect.sync(() => this.current?.end())),
      Effect.flatMap((timedOut) => Effect.promise(() => (timedOut ? this.timeOut() : this.flush())))
    )
  }

  /** A server that does not confirm the cancellation has gone silent, which is an outage and not the record's fault. */
  private async timeOut(): Promise<void> {
    const { runner, transaction } = this.batch
    if (!(await transaction.connection.interrupt())) transaction.fatal = { error: transaction.connection.lost }
    await this.current?.settled()
    // Else they could send the record's rows after the rewind that is to undo them.
    await this.finishing
    const reason = makeReason(
      "timeout",
      `The handler ran for longer than timeout_seconds, ${runner.queue.timeoutSeconds}`
    )
    this.broken = { failure: { reason, unclear: true }, suspect: this.end - 1 }
  }

  private hasNext(): boolean {
    const { transaction, doubts } = this.batch
    if (this.end === this.first) return true
    if (this.end === this.limit || this.broken !== undefined || transaction.fatal !== undefined) return false
    if (doubts.size > 0 && (doubts.has(this.end) || doubts.has(this.first))) return false
    this.now = performance.now()
    return this.now - this.startedAt < TRANSACTION_MS && !transaction.crowded
  }

  /** Runs records in a plain loop, up to the first that needs the fiber. No generator, span or timer for any. */
  private next(): Effect.Effect<void> {
    do {
      if (this.now - this.yieldedAt > YIELD_MS) return this.yield()
      const index = this.end++
      const known = this.batch.verdicts.get(index) ?? this.batch.reusable[index]
      const rest = known === undefined ? this.attempt(index) : this.accept(index, known)
      if (rest !== undefined) return rest
    } while (this.hasNext())
    return Effect.void
  }

  private yield(): Effect.Effect<void> {
    return Effect.async((resume) => {
      setImmediate(() => {
        this.yieldedAt = this.now = performance.now()
        resume(Effect.void)
      })
    })
  }

  /** Gives what is left to do for the record, if it could not be done at once. */
  private attempt(index: number): Effect.Effect<void> | undefined {
    const { runner, claim, transaction, doubts } = this.batch
    const attempt = new Attempt(transaction, index, doubts.has(index))
    const delivery = new RecordDelivery(
      runner.queue.name,
      claim.records[index] ?? Buffer.of(),
      claim.histories[index],
      claim.entryIds?.[index]
    )
    this.current = attempt
    this.digest = undefined
    let effect: Effect.Effect<unknown, unknown, unknown>
    try {
      effect = this.start(index, delivery)
      const layout = effect instanceof BufferedWrite ? transaction.layout(effect.table) : undefined
      if (effect instanceof BufferedWrite && layout !== undefined) {
        effect.stage(attempt, layout)
        return this.conclude(attempt, Exit.void)
      }
    } catch (defect) {
      return this.conclude(attempt, Exit.die(defect))
    }
    // Setting the context provides the handler's services, which the types cannot see. `run` restores it.
    const provided = Effect.flatMap(
      FiberRef.set(FiberRef.currentContext, runner.contextOf(attempt, delivery, this.batch.span)),
      () => effect
    ) as Effect.Effect<unknown, unknown>
    return Effect.matchCauseEffect(provided, {
      onSuccess: () => this.conclude(attempt, Exit.void) ?? Effect.void,
      onFailure: (cause) => this.conclude(attempt, Exit.failCause(cause)) ?? Effect.void
    })
  }

  private start(index: number, delivery: RecordDelivery): Effect.Effect<unknown, unknown, unknown> {
    const { dedupe, runner } = this.batch
    const decoded = dedupe?.takeDecoded(index) ?? runner.decode(delivery.record)
    return isDecoded(decoded)
      ? this.process(decoded.right, delivery)
      : Effect.flatMap(decoded, (record) => this.process(record, delivery))
  }

  private process(record: unknown, delivery: RecordDelivery): Effect.Effect<unknown, unknown, unknown> {
    return this.isDuplicate(record) ? Effect.void : this.batch.runner.process(record, delivery)
  }

  private conclude(attempt: Attempt, exit: Exit.Exit<unknown, unknown>): Effect.Effect<void> | undefined {
    attempt.end()
    if (attempt.pending > 0 || attempt.mayHaveDeferred) {
      const finishing = this.finish(attempt, exit)
      this.finishing = finishing
      return Effect.promise(() => finishing)
    }
    this.judge(attempt, exit)
    return undefined
  }

  private isDuplicate(record: unknown): boolean {
    const { dedupe, runner } = this.batch
    if (dedupe === undefined) return false
    const digest = digestOf(runner.queue.name, runner.handler.dedupe?.(record))
    if (!dedupe.has(digest)) this.digest = digest
    return this.digest === undefined
  }

  /** Waits for the record's statements, and runs now what would have been checked at its own COMMIT. */
  private async finish(attempt: Attempt, exit: Exit.Exit<unknown, unknown>): Promise<void> {
    await attempt.settled()
    if (!this.judge(attempt, exit)) return
    await this.batch.transaction.checkDeferred().catch((error) => this.breakAt(attempt.index, failureOfError(error)))
  }

  /** Takes the attempt's result into the segment. True if it succeeded. */
  private judge(attempt: Attempt, exit: Exit.Exit<unknown, unknown>): boolean {
    const { transaction, reusable, dedupe } = this.batch
    const conflict = exit._tag === "Failure" ? findConflict(exit.cause) : undefined
    if (conflict !== undefined) transaction.fatal ??= { error: conflict }
    if (transaction.fatal !== undefined) return false
    const failure =
      transaction.refusal === undefined ? failureOf(attempt, exit) : failureOfError(transaction.refusal.error)
    if (failure !== undefined && (attempt.sent || attempt.aborted !== undefined || transaction.refusal !== undefined)) {
      this.breakAt(attempt.index, failure)
      return false
    }
    const { writes, followUps } = attempt
    const result = failure ?? (writes.length === 1 && followUps.length === 0 ? writes[0] : undefined) ?? attempt
    if (!(attempt.read || attempt.sent || attempt.mayHaveDeferred || dedupe)) reusable[attempt.index] = result
    if (failure === undefined && this.digest !== undefined) dedupe?.add(this.digest)
    this.accept(attempt.index, result)
    return failure === undefined
  }

  private accept(index: number, result: Result): undefined {
    if ("rows" in result) this.batch.transaction.add(result, index)
    else if (result instanceof Attempt) {
      result.merge()
      for (const followUp of result.followUps) {
        if (followUp._tag !== "Emit") this.followUps.push(followUp)
        else this.outcome.emits.push({ queue: followUp.queue, base64: followUp.bytes.toString("base64") })
      }
    } else addFailure(this.outcome, this.batch.claim, index, result)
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
