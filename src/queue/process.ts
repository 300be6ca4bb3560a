import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import { runAfterCommit } from "../database/after-commit.ts"
import { findConflict } from "../database/failure.ts"
import { CannotRetryAnymore, type Conflict, defaultRetry } from "../database/retry.ts"
import type { Ran } from "../handler/batch.ts"
import { type Failure, failureOfError, makeReason } from "../handler/reason.ts"
import { logRows } from "../handler/shown-rows.ts"
import { emptyOutcome, extendOutcome, type Outcome } from "../source/outcome.ts"
import type { Claim } from "../source/source.ts"
import { type Done, readLedger } from "./ledger.ts"
import { databaseSetback, redisSetback, type Setback } from "./setback.ts"
import type { Station } from "./station.ts"
import { endAbandoned } from "./sweep.ts"
import { type TransactError, transact } from "./transact.ts"

/** For running a claim's records one to a transaction, under the eyes of another process. */
export interface Singly {
  readonly verdicts: ReadonlyMap<number, Failure>
  /** Told of each record before its transaction, and of none after it. */
  readonly running: (index: number | undefined) => Effect.Effect<void>
}

/** Commits all of a claim's records, however long that takes. Gives nothing if the claim is no longer ours. */
export const processClaim = (station: Station, claim: Claim, singly?: Singly): Effect.Effect<Outcome | undefined> =>
  Effect.gen(function* () {
    const progress = new Progress(
      station,
      claim,
      yield* Schedule.driver(station.runner.handler.retry ?? defaultRetry),
      singly
    )
    while (progress.held && progress.done.end < claim.records.length)
      yield* station.setbacks.outlast(progress.advance())
    return progress.held ? progress.done.outcome : undefined
  })

/** How far a claim is committed, and what to do differently after each kind of failed transaction. */
class Progress {
  done: Done = { end: 0, outcome: emptyOutcome() }
  held = true
  /** Somebody may have committed more than `done`: another holder, or we, with the reply lost. */
  private unsure: boolean
  /** A try ended in a setback, so its backend may still be open. */
  private setBack = false
  /** The most records for the next transaction. */
  private size: number
  private conflicts = 0
  /** The conflicts met since the transactions were cut down to one record. */
  private conflictsAlone = 0
  private readonly doubts = new Set<number>()
  private readonly verdicts: Map<number, Failure>

  constructor(
    private readonly station: Station,
    private readonly claim: Claim,
    private readonly retry: Schedule.ScheduleDriver<unknown, Conflict, unknown>,
    private readonly singly: Singly | undefined
  ) {
    this.unsure = claim.inherited
    this.size = claim.records.length
    this.verdicts = new Map(singly?.verdicts)
    for (const [index, why] of claim.rejects)
      this.verdicts.set(index, { reason: makeReason("undecodable", why), unclear: false })
  }

  advance(): Effect.Effect<void, Setback> {
    return Effect.gen(this, function* () {
      const { claim, doubts, verdicts } = this
      if (this.unsure) yield* this.catchUp()
      const first = this.done.end
      if (!this.held || first === claim.records.length) return
      const limit = Math.min(claim.records.length, first + (this.singly ? 1 : this.size))
      // Below serializable, a race between lanes looks like a violation, so a doubted record gets the queue to itself.
      const mayRace = (this.station.runner.handler.isolation ?? "serializable") !== "serializable"
      const alone = this.conflicts > 0 || (mayRace && [...doubts].some((index) => index >= first))
      yield* this.singly?.running(first) ?? Effect.void
      const result = yield* Effect.either(
        transact(this.station, claim, { first, limit, doubts, verdicts, alone, number: this.conflicts + 1 })
      )
      yield* this.singly?.running(undefined) ?? Effect.void
      yield* result._tag === "Right" ? this.committed(result.right) : this.failed(result.left, limit - first)
    })
  }

  private catchUp(): Effect.Effect<void, Setback> {
    const { queue, server, source } = this.station
    return Effect.gen(this, function* () {
      if (this.setBack) yield* endAbandoned(this.station, this.claim)
      this.done = yield* Effect.mapError(readLedger(server, this.claim), (error) => databaseSetback(queue.name, error))
      // Asked second: a claim that still exists has had no row pruned.
      this.held = yield* Effect.mapError(source.renew(this.claim), (error) => redisSetback(queue.name, error))
      this.unsure = this.setBack = false
    }).pipe(Effect.catchAll((setback) => this.setback(setback)))
  }

  private committed(ran: Ran): Effect.Effect<void> {
    extendOutcome(this.done.outcome, ran.outcome)
    this.done = { end: ran.end, outcome: this.done.outcome }
    this.size = Math.min(this.size * 2, this.claim.records.length)
    this.conflicts = this.conflictsAlone = 0
    return Effect.all(
      [
        this.retry.reset,
        logRows(ran.followUps),
        runAfterCommit(ran.followUps, this.station.queue.timeoutSeconds * 1000)
      ],
      { discard: true }
    )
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
      case "Aborted": {
        const conflict = findConflict(error.error)
        return conflict
          ? this.conflict(conflict, size)
          : this.setback(databaseSetback(this.station.queue.name, error.error))
      }
    }
  }

  /** Rerun first with the queue's other transactions kept out, then with fewer records. */
  private conflict(conflict: Conflict, size: number): Effect.Effect<void> {
    return Effect.gen(this, function* () {
      yield* this.station.gate.noteConflict()
      if (++this.conflicts > 1) this.size = Math.ceil(size / 2)
      // Only a record that has had the whole schedule to itself can be blamed for running out of it.
      if (size === 1 && this.conflictsAlone++ === 0) yield* this.retry.reset
      const goesOn = yield* Effect.isSuccess(Effect.provide(this.retry.next(conflict), this.station.runner.context))
      if (goesOn) return
      this.size = 1
      if (size > 1) return
      const attempts = this.conflictsAlone
      const message = `CannotRetryAnymore: ${new CannotRetryAnymore({ attempts, conflict }).message}`
      const reason = makeReason("conflict", message, { sqlstate: conflict.code, attempts })
      this.verdicts.set(this.done.end, { reason, unclear: false })
    })
  }

  /** Deferred checks run after each record, so this takes a constraint too new to be known. Halve down to the record. */
  private commitRefused(error: unknown, size: number): void {
    const failure = failureOfError(error)
    this.size = Math.ceil(size / 2)
    if (size > 1) return
    if (failure.unclear && !this.doubts.has(this.done.end)) this.doubts.add(this.done.end)
    else this.verdicts.set(this.done.end, failure)
  }

  /** A failure next to an outage is no evidence against a record. */
  private setback(setback: Setback): Effect.Effect<never, Setback> {
    this.doubts.clear()
    this.unsure = this.setBack = true
    return Effect.fail(setback)
  }
}
