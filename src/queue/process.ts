import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import { classify } from "../database/failure.ts"
import { defaultRetry } from "../database/retry.ts"
import type { Ran } from "../handler/batch.ts"
import { failureOfError } from "../handler/reason.ts"
import { emptyOutcome, extendOutcome, type Outcome, type Reason } from "../source/outcome.ts"
import type { Claim } from "../source/source.ts"
import { readLedger } from "./ledger.ts"
import { databaseSetback, redisSetback, type Setback } from "./setback.ts"
import type { Station } from "./station.ts"
import { type TransactError, transact } from "./transact.ts"

/** Commits all of a claim's records, however long that takes. Gives nothing if the claim is no longer ours. */
export const processClaim = (station: Station, claim: Claim): Effect.Effect<Outcome | undefined> =>
  Effect.gen(function* () {
    const progress = new Progress(station, claim, yield* Schedule.driver(defaultRetry))
    while (progress.held && progress.done.end < claim.records.length)
      yield* station.setbacks.outlast(progress.advance())
    return progress.held ? progress.done.outcome : undefined
  })

/** How far a claim is committed, and what to do differently after each kind of failed transaction. */
class Progress {
  done: Ran = { end: 0, outcome: emptyOutcome() }
  held = true
  /** Somebody may have committed more than `done`: another holder, or we, with the reply lost. */
  private unsure: boolean
  /** The most records for the next transaction. */
  private size: number
  private conflicts = 0
  private readonly doubts = new Set<number>()
  private readonly verdicts = new Map<number, Reason>()

  constructor(
    private readonly station: Station,
    private readonly claim: Claim,
    private readonly retry: Schedule.ScheduleDriver<unknown, unknown>
  ) {
    this.unsure = claim.inherited
    this.size = claim.records.length
  }

  advance(): Effect.Effect<void, Setback> {
    return Effect.gen(this, function* () {
      const { claim, doubts, verdicts } = this
      if (this.unsure) yield* this.catchUp()
      const first = this.done.end
      if (!this.held || first === claim.records.length) return
      const limit = Math.min(claim.records.length, first + this.size)
      yield* Effect.matchEffect(
        transact(this.station, claim, { first, limit, doubts, verdicts, alone: this.conflicts > 0 }),
        {
          onSuccess: (ran) => this.committed(ran),
          onFailure: (error) => this.failed(error, limit - first)
        }
      )
    })
  }

  private catchUp(): Effect.Effect<void, Setback> {
    const { queue, server, source } = this.station
    return Effect.gen(this, function* () {
      this.done = yield* Effect.mapError(readLedger(server, this.claim), (error) => databaseSetback(queue.name, error))
      // Asked second: a claim that still exists has had no row pruned.
      this.held = yield* Effect.mapError(source.renew(this.claim), (error) => redisSetback(queue.name, error))
      this.unsure = false
    })
  }

  private committed(ran: Ran): Effect.Effect<void> {
    extendOutcome(this.done.outcome, ran.outcome)
    this.done = { end: ran.end, outcome: this.done.outcome }
    this.size = Math.min(this.size * 2, this.claim.records.length)
    this.conflicts = 0
    return this.retry.reset
  }

  private failed(error: TransactError, size: number): Effect.Effect<void, Setback> {
    switch (error._tag) {
      case "Overtaken":
        this.unsure = true
        return Effect.void
      case "Doubted":
        for (const index of error.indexes) this.doubts.add(index)
        this.size = error.end - this.done.end
        return Effect.void
      case "CommitRefused":
        return Effect.sync(() => this.commitRefused(error.error, size))
      case "RedisError":
        return this.setback(redisSetback(this.station.queue.name, error))
      case "Aborted":
        if (classify(error.error) === "conflict") return this.conflict(error.error, size)
        return this.setback(databaseSetback(this.station.queue.name, error.error))
    }
  }

  /** Rerun first with the queue's other transactions kept out, then with fewer records. */
  private conflict(error: unknown, size: number): Effect.Effect<void> {
    this.station.gate.noteConflict()
    if (++this.conflicts > 1) this.size = Math.ceil(size / 2)
    return Effect.ignore(this.retry.next(error))
  }

  /** Deferred checks run after each record, so this takes a constraint too new to be known. Halve down to the record. */
  private commitRefused(error: unknown, size: number): void {
    const { reason, unclear } = failureOfError(error)
    this.size = Math.ceil(size / 2)
    if (size > 1) return
    if (unclear && !this.doubts.has(this.done.end)) this.doubts.add(this.done.end)
    else this.verdicts.set(this.done.end, reason)
  }

  /** A failure next to an outage is no evidence against a record. */
  private setback(setback: Setback): Effect.Effect<never, Setback> {
    this.doubts.clear()
    this.unsure = true
    return Effect.fail(setback)
  }
}
