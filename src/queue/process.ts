import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import type { Doubted, Ran } from "../batch/bisect.ts"
import type { BoundHandler } from "../batch/bound-handler.ts"
import { failureOfError, makeReason } from "../batch/failure.ts"
import { ClaimNotes } from "../batch/notes.ts"
import { logRows } from "../batch/shown-rows.ts"
import { classify, findConflict, isServerError } from "../postgres/failure.ts"
import { CannotRetryAnymore, type Conflict, defaultRetry } from "../postgres/retry.ts"
import { meaningOf } from "../postgres/sqlstates.ts"
import type { Claim } from "../record/claim.ts"
import { emptyOutcome, extendOutcome, MAX_OUTCOME_BYTES, type Outcome, outcomeBytes } from "../record/outcome.ts"
import type { Obstacle } from "../source/presence.ts"
import { count } from "../telemetry/meter.ts"
import { Database } from "../transaction/database.ts"
import { Blame } from "./blame.ts"
import { type Breakdown, unclearCommit } from "./breakdown.ts"
import { type Done, ledgerEndsAt, readLedger } from "./ledger.ts"
import { databaseObstacle, lockObstacle, Obstacles, redisObstacle } from "./obstacle.ts"
import { QueueLock } from "./queue-lock.ts"
import { makeReady, needsReadying } from "./ready.ts"
import { type ClaimServices, CurrentQueue, hideServices, Leasing } from "./services.ts"
import { Overtaken, type Plan, type TransactError, transact } from "./transact.ts"
import { endAbandoned } from "./upkeep/sweep.ts"

/** For running a claim's records under the eyes of another process. */
export interface IsolatedRun {
  /** Where the transaction that begins with this record must end, at the latest. */
  readonly limit: (first: number) => number
  /** Goes around each transaction and its preparation, which may cover the records from `first` up to `limit`. */
  readonly watch: <E, R>(
    first: number,
    limit: number,
    transaction: Effect.Effect<Ran, E, R>
  ) => Effect.Effect<Ran, E, R>
}

export interface ProcessOptions {
  /** What is known of the records already. */
  readonly notes?: ClaimNotes
  readonly isolated?: IsolatedRun
  readonly maxOutcomeBytes?: number
  /** Asked after each commit, with the time since the start: whether to leave the other records to a new claim. */
  readonly isOverdue?: (tookMs: number) => boolean
}

/**
 * Commits a claim's records, however long that takes: all of them, or as many as the options allow. Gives nothing if the
 * claim is no longer ours.
 */
export const processClaim: (
  claim: Claim,
  options?: ProcessOptions
) => Effect.Effect<Done | undefined, never, ClaimServices> = Effect.fnUntraced(function* (claim, options = {}) {
  const { bound } = yield* CurrentQueue
  const { waitOut } = yield* Obstacles
  const notes = options.notes ?? new ClaimNotes(claim)
  const progress = new Progress(bound, claim, notes, options)
  while (progress.held && progress.done.end < progress.goal) {
    const step = waitOut(Effect.gen(() => progress.advance()))
    yield* bound.preparer === undefined ? step : Effect.onError(step, () => Effect.sync(() => notes.stopPreparing()))
  }
  return progress.held ? progress.done : undefined
})

/** Commits all of a claim's records, for a caller that keeps every outcome in memory anyway. */
export const processWhole = (claim: Claim): Effect.Effect<Outcome, never, ClaimServices> =>
  Effect.map(processClaim(claim, { maxOutcomeBytes: Infinity }), (done) => done?.outcome ?? emptyOutcome())

/** The records could not be made ready for their transaction. */
class Unready extends Data.TaggedClass("Unready")<{ readonly obstacle: Obstacle }> {}

/** How far a claim is committed, and what to do differently after each kind of failed transaction. */
class Progress {
  done: Done = { end: 0, outcome: emptyOutcome() }
  held = true
  /** The index at which to stop. */
  goal: number
  /** Somebody may have committed more than `done`: another holder, or we, with the reply lost. */
  private unsure: boolean
  /** A try met an obstacle, so its backend may still be open. */
  private metObstacle = false
  /** The most records for the next transaction. */
  private size: number
  private conflicts = 0
  /** From the first of those conflicts on. */
  private retry: Schedule.ScheduleDriver<unknown, Conflict, unknown> | undefined
  /** The conflicts met since the transactions were cut down to one record. */
  private conflictsAlone = 0
  /** How many transactions of this claim have broken down, and how many in a row with only the next record. */
  private breakdowns = 0
  private strikes = 0
  private isOverdue = false
  private readonly startedAtMs = performance.now()
  private readonly blame: Blame

  constructor(
    private readonly bound: BoundHandler,
    private readonly claim: Claim,
    private readonly notes: ClaimNotes,
    private readonly options: ProcessOptions
  ) {
    this.goal = claim.records.length
    this.unsure = claim.inherited
    this.size = claim.records.length
    this.blame = new Blame(claim, notes)
  }

  *advance(): Effect.fn.Return<void, Obstacle, ClaimServices> {
    const { claim, notes } = this
    const { isolated, maxOutcomeBytes = MAX_OUTCOME_BYTES } = this.options
    if (this.unsure) yield* this.catchUp()
    const first = this.done.end
    if (!this.held || first === claim.records.length) return
    if (this.isOverdue || outcomeBytes(this.done.outcome) > maxOutcomeBytes) return yield* this.stopShort()
    if (yield* this.blame.isWaiting(first)) return yield* this.hold(this.blame.seek())
    const limit = Math.min(claim.records.length, first + this.size, isolated?.limit(first) ?? Infinity)
    // Below serializable, a race between lanes looks like a violation, so a doubted record gets the queue to itself.
    const mayRace = (this.bound.handler.isolation ?? "serializable") !== "serializable"
    const alone = this.conflicts > 0 || (mayRace && [...notes.doubts].some((index) => index >= first))
    const transaction = this.transact({ first, limit, notes, alone, number: this.conflicts + 1 })
    const result = yield* Effect.either(isolated?.watch(first, limit, transaction) ?? transaction)
    const reruns = notes.takeReruns()
    if (reruns > 0) yield* count(this.bound.queue.name, (tally) => (tally.reruns += reruns))
    if (result._tag === "Right") yield* this.committed(result.right)
    else yield* this.failed(result.left, limit - first)
  }

  private transact(plan: Plan): Effect.Effect<Ran, TransactError | Unready, ClaimServices> {
    const { bound, claim } = this
    if (!needsReadying({ bound, claim })) return transact(claim, plan)
    return Effect.matchEffect(makeReady({ ...plan, bound, claim }), {
      onFailure: (obstacle): Effect.Effect<never, TransactError | Unready> => Effect.fail(new Unready({ obstacle })),
      onSuccess: (limit) => (limit === undefined ? Effect.fail(new Overtaken()) : transact(claim, { ...plan, limit }))
    })
  }

  private catchUp(): Effect.Effect<void, Obstacle, Database | Leasing> {
    return Effect.gen(this, function* () {
      const { server } = yield* Database
      const { renew } = yield* Leasing
      if (this.metObstacle) yield* endAbandoned(this.claim)
      this.done = yield* Effect.mapError(readLedger(server, this.claim), databaseObstacle)
      this.notes.followLedger(this.done.outcome)
      // Asked second: a claim that still exists has had no row pruned.
      this.held = yield* Effect.mapError(renew(this.claim), redisObstacle)
      this.unsure = this.metObstacle = false
    }).pipe(Effect.catchAll((obstacle) => this.stoppedBy(obstacle)))
  }

  /** Leaves the other records to a new claim, unless somebody has committed some of them under this one. */
  private stopShort(): Effect.Effect<void, Obstacle, Database> {
    return Effect.gen(this, function* () {
      const { server } = yield* Database
      if (yield* ledgerEndsAt(server, this.claim, this.done.end)) this.goal = this.done.end
      else this.unsure = true
    }).pipe(Effect.catchAll((error) => this.stoppedBy(databaseObstacle(error))))
  }

  private *committed(ran: Ran): Effect.fn.Return<void, never, Leasing> {
    extendOutcome(this.done.outcome, ran.outcome)
    this.done = { end: ran.end, outcome: this.done.outcome }
    this.size = Math.min(this.size * 2, this.claim.records.length)
    this.conflicts = this.conflictsAlone = this.strikes = 0
    this.retry = undefined
    const { pace } = this.bound.habits
    yield* this.blame.committed(ran.outcome)
    yield* logRows(ran.steps)
    yield* pace.runAfterCommit(ran.followUps)
    yield* pace.warnOfWaits()
    this.isOverdue = this.options.isOverdue?.(performance.now() - this.startedAtMs) === true
  }

  private failed(error: TransactError | Unready, size: number): Effect.Effect<void, Obstacle, ClaimServices> {
    switch (error._tag) {
      case "Overtaken":
        this.unsure = true
        return Effect.void
      case "Unready":
        return Effect.fail(error.obstacle)
      case "Doubted":
        return this.doubted(error)
      case "Breakdown":
        return this.brokeDown(error, size)
      case "CommitRefused":
        return this.commitRefused(error.error, size)
      case "GaveWay":
        return error.waitedFor === "lock" ? this.stoppedBy(lockObstacle) : Effect.void
      case "RedisError":
        return this.stoppedBy(redisObstacle(error))
      case "Aborted": {
        const conflict = findConflict(error.error)
        if (conflict !== undefined) return this.conflict(conflict, size)
        // One record is enough to learn that a grant is back.
        if (isServerError(error.error) && classify(error.error) === "deployment") this.size = 1
        return this.stoppedBy(databaseObstacle(error.error))
      }
    }
  }

  /** Run the records again, up to the first whose failure nothing has explained. That one holds the queue. */
  private doubted({ indexes, end }: Doubted): Effect.Effect<void, Obstacle, ClaimServices> {
    return Effect.gen(this, function* () {
      for (const index of indexes) this.notes.doubts.add(index)
      const suspect = yield* this.blame.weigh()
      this.size = (suspect?.index ?? end) - this.done.end
      if (suspect?.index === this.done.end) yield* this.hold(this.blame.inquire(suspect, end))
    })
  }

  /** While the search for evidence fails, only the suspect is tried. */
  private hold(seek: Effect.Effect<void, Obstacle, ClaimServices>): Effect.Effect<void, Obstacle, ClaimServices> {
    this.size = 1
    return Effect.map(seek, () => {
      this.size = this.claim.records.length
    })
  }

  /** Once is most likely an outage. After that, close in on a record that breaks every transaction that it is in. */
  private brokeDown(breakdown: Breakdown, size: number): Effect.Effect<void, Obstacle, ClaimServices> {
    return Effect.gen(this, function* () {
      const index = this.done.end
      this.unsure = this.metObstacle = true
      this.strikes = size === 1 ? this.strikes + 1 : 0
      if (this.breakdowns++ > 0) this.size = Math.ceil(size / 4)
      if (this.strikes < breakdown.strikes) {
        if (classify(breakdown.error) !== "outage" && !isServerError(breakdown.error)) return
        this.notes.doubts.clear()
        return yield* Effect.fail(databaseObstacle(breakdown.error))
      }
      const suspect = breakdown.suspect(index)
      if (this.notes.isBlamed(suspect.suspicion.signature, index))
        this.notes.verdicts.set(index, breakdown.verdict(this.strikes))
      else yield* this.blame.inquireAlone(suspect)
    })
  }

  /** Rerun first with the queue's other transactions kept out, then with fewer records. */
  private conflict(conflict: Conflict, size: number): Effect.Effect<void, never, QueueLock> {
    return Effect.gen(this, function* () {
      yield* (yield* QueueLock).noteConflict()
      if (++this.conflicts > 1) this.size = Math.ceil(size / 2)
      // Only a record that has had the whole schedule to itself can be blamed for running out of it.
      if (size === 1 && this.conflictsAlone++ === 0) this.retry = undefined
      this.retry ??= yield* Schedule.driver(this.bound.handler.retry ?? defaultRetry)
      const goesOn = yield* hideServices(
        Effect.isSuccess(Effect.provide(this.retry.next(conflict), this.bound.context))
      )
      if (goesOn) return
      this.size = 1
      if (size > 1) return
      const attempts = this.conflictsAlone
      const message = `CannotRetryAnymore: ${new CannotRetryAnymore({ attempts, conflict }).message}`
      const reason = makeReason("conflict", message, { sqlstate: conflict.code, attempts })
      this.notes.verdicts.set(this.done.end, { reason, unclear: false })
    })
  }

  /** Deferred checks run after each record, so this takes a constraint too new to be known. Halve down to the record. */
  private commitRefused(error: unknown, size: number): Effect.Effect<void, Obstacle, ClaimServices> {
    // Within these strikes the catalog is read again, and from then on the check runs in the batch.
    if (isServerError(error) && meaningOf(error).doubt !== undefined) return this.brokeDown(unclearCommit(error), size)
    const failure = failureOfError(error)
    this.size = Math.ceil(size / 2)
    if (size > 1) return Effect.void
    if (failure.unclear && !this.notes.doubts.has(this.done.end)) this.notes.doubts.add(this.done.end)
    else this.notes.verdicts.set(this.done.end, { ...failure, refusal: undefined })
    return Effect.void
  }

  /** A failure next to an outage is no evidence against a record. */
  private stoppedBy(obstacle: Obstacle): Effect.Effect<never, Obstacle> {
    this.notes.doubts.clear()
    this.strikes = 0
    this.unsure = this.metObstacle = true
    return Effect.fail(obstacle)
  }
}
