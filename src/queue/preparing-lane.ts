import * as Effect from "effect/Effect"
import * as FiberSet from "effect/FiberSet"
import { ClaimNotes } from "../batch/notes.ts"
import { isStuck, nextPrepared, untilPrepared } from "../batch/prepare.ts"
import type { Slots } from "../batch/slots.ts"
import type { Claim } from "../record/claim.ts"
import { Database } from "../transaction/database.ts"
import { finishClaim, SUSPECT_TAKEOVERS } from "./finish.ts"
import { handBack, keepingLease, newHolder } from "./holding.ts"
import { type Lanes, nextClaim } from "./lanes.ts"
import { ledgerEndsAt } from "./ledger.ts"
import { databaseObstacle, Obstacles, untilRedisAnswers } from "./obstacle.ts"
import { beginReadying, type ClaimRange } from "./ready.ts"
import { CurrentQueue, type LaneServices, QueueSource } from "./services.ts"
import { endWhenStuck } from "./stuck.ts"

/** No more records are claimed while this many claims wait for their commit. */
const MAX_COMMITTING = 8

/** A record that is ready waits this long for the others of its claim. */
const LINGER_MS = 200

type Task = Effect.Effect<void, never, LaneServices>

/**
 * The one lane of a handler that has `prepare`. It claims whenever no record waits for a slot, and each claim goes on in
 * a fiber of its own, so that a slow call keeps no slot idle but its own. It ends when the actor has drained.
 */
export const runPreparingLane = (lanes: Lanes, slots: Slots): Task =>
  Effect.gen(function* () {
    const { queue } = yield* CurrentQueue
    const holders = new Set<string>()
    yield* Effect.addFinalizer(() => handBack(holders))
    const fibers = yield* FiberSet.make<void, never>()
    const lane = new PreparingLane(lanes, holders, fibers)
    const size = () =>
      Math.min(queue.batchSize, slots.wanted(lane.preparedShare), Math.max(slots.size, lanes.claimSize))

    const claimOne = Effect.gen(function* () {
      const holder = lane.newHolder()
      const untilWanted = Effect.zipRight(slots.uncontended.await, lane.untilRoom())
      const next = Effect.zipRight(untilWanted, nextClaim(lanes, holder, size))
      const claim = yield* Effect.raceFirst(Effect.as(lanes.draining.await, undefined), next)
      // One whose reply was on its way would hold up a keyed queue for as long as the others take to finish.
      yield* claim === undefined ? handBack([holder]) : lane.begin(claim)
      return claim !== undefined
    })
    const run = Effect.zipRight(Effect.repeat(claimOne, { while: (claimed) => claimed }), FiberSet.awaitEmpty(fibers))
    yield* Effect.raceFirst(run, FiberSet.join(fibers))
  }).pipe(Effect.scoped)

class PreparingLane {
  /** Of the latest claim of new records. The others were duplicates or behind their key, and are soon done with. */
  preparedShare = 1
  private readonly claimEnded = Effect.unsafeMakeLatch()

  constructor(
    private readonly lanes: Lanes,
    /** Those that may hold a claim. */
    private readonly holders: Set<string>,
    private readonly fibers: FiberSet.FiberSet<void, never>
  ) {}

  newHolder(): string {
    const holder = newHolder()
    this.holders.add(holder)
    return holder
  }

  untilRoom(): Effect.Effect<void> {
    return Effect.gen(this, function* () {
      while (this.lanes.busy >= MAX_COMMITTING) yield* Effect.zipRight(this.claimEnded.await, this.claimEnded.close)
    })
  }

  /** Returns once the claim's records are in line for their slots. */
  begin(claim: Claim): Task {
    return Effect.gen(this, function* () {
      const { bound } = yield* CurrentQueue
      const range = { bound, claim, notes: new ClaimNotes(claim), first: 0, limit: claim.records.length }
      const begun = yield* Effect.makeLatch()
      const work = Effect.gen(this, function* () {
        const state = yield* whileHeld(claim, beginUntouched(range))
        if (state === "begun" && claim.keys === undefined)
          this.preparedShare = Math.max(1, range.notes.preparations.filter(Boolean).length) / range.limit
        yield* begun.open
        if (state === "begun") yield* this.carry(range)
        if (state === "touched") yield* this.finish(range)
      })
      yield* this.fork(range, Effect.ensuring(work, begun.open))
      yield* begun.await
    })
  }

  /** Commits a claim once its records are prepared. If some take long, the others go first, as a claim of their own. */
  private carry(range: ClaimRange): Task {
    return Effect.gen(this, function* () {
      const { claim, notes } = range
      if ((yield* whileHeld(claim, untilSomeReady(range))) === "lost") return
      const groups = readyAndLate(notes, claim.records.length)
      if (groups.some((indexes) => indexes.length === 0)) return yield* this.finish(range)
      const parts = groups.map((indexes) => ({ indexes, holder: this.newHolder() }))
      const claims = yield* untilRedisAnswers((yield* QueueSource).divide(claim, parts))
      for (const [i, { indexes, holder }] of parts.entries()) {
        const part = claims[i] && withOwnBytes(claims[i])
        if (part === undefined) this.holders.delete(holder)
        else {
          const partRange = { ...range, claim: part, notes: notes.forPart(part, indexes), limit: indexes.length }
          yield* this.fork(partRange, this.carry(partRange))
        }
      }
    })
  }

  private finish({ claim, notes }: ClaimRange): Task {
    return Effect.asVoid(keepingLease((hold) => finishClaim(this.lanes, claim, notes, hold)))
  }

  private fork({ claim, notes }: ClaimRange, work: Task): Task {
    const end = (isDone: boolean) => {
      notes.stopPreparing()
      this.holders.delete(claim.holder)
      return Effect.zipRight(this.claimEnded.open, isDone ? Effect.void : handBack([claim.holder]))
    }
    const ending = Effect.onExit(endWhenStuck(work, this.lanes.draining), (exit) =>
      end(exit._tag === "Success" && exit.value)
    )
    return Effect.asVoid(FiberSet.run(this.fibers, Effect.asVoid(ending)))
  }
}

const whileHeld = <A>(
  claim: Claim,
  work: Effect.Effect<A, never, LaneServices>
): Effect.Effect<A | "lost", never, LaneServices> =>
  keepingLease((hold) => {
    hold(claim)
    return work
  })

/** Starts to prepare a claim's records, unless an earlier holder has committed some, or they may be what ended it. */
const beginUntouched = (range: ClaimRange): Effect.Effect<"begun" | "touched" | "lost", never, LaneServices> =>
  Effect.gen(function* () {
    const { claim } = range
    const { waitOut } = yield* Obstacles
    const { server } = yield* Database
    const hasNoLedger = waitOut(Effect.mapError(ledgerEndsAt(server, claim, 0), databaseObstacle))
    if (claim.takeovers >= SUSPECT_TAKEOVERS || (claim.inherited && !(yield* hasNoLedger))) return "touched"
    return (yield* waitOut(beginReadying(range))) ? "begun" : "lost"
  })

/** Waits until all the records are prepared, or some have been for a while. */
const untilSomeReady = (range: ClaimRange): Effect.Effect<void> =>
  Effect.gen(function* () {
    const { notes, limit } = range
    const isRunning = (index: number) => notes.preparations[index] !== undefined && !notes.preparations[index].attempt
    const indexes = Array.from({ length: limit }, (_, index) => index)
    while (indexes.some(isRunning) && readyAndLate(notes, limit)[0].length === 0) yield* nextPrepared(notes)
    yield* Effect.timeoutOption(untilPrepared(range), LINGER_MS)
  })

/** A record that waits for the outcome of its twin, by `dedupe`, goes with that. */
const readyAndLate = (
  { preparations, digests }: ClaimNotes,
  records: number
): readonly [Array<number>, Array<number>] => {
  const [ready, late]: [Array<number>, Array<number>] = [[], []]
  const lateDigests = new Set<string | undefined>()
  for (let index = 0; index < records; index++) {
    const [preparation, digest] = [preparations[index], digests.get(index)]
    const isLate = preparation ? preparation.attempt === undefined || isStuck(preparation) : lateDigests.has(digest)
    if (isLate && digest !== undefined) lateDigests.add(digest)
    if (isLate) late.push(index)
    else ready.push(index)
  }
  return [ready, late]
}

/** A claim's records share one buffer, which one slow call must not keep in memory. */
const withOwnBytes = (claim: Claim): Claim => ({ ...claim, records: claim.records.map((bytes) => Buffer.from(bytes)) })
