import { randomUUID } from "node:crypto"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { Claim } from "../record/claim.ts"
import type { Outcome } from "../record/outcome.ts"
import type { RedisError } from "../redis/connection.ts"
import { count } from "../telemetry/meter.ts"
import { Obstacles, redisObstacle } from "./obstacle.ts"
import { processClaim } from "./process.ts"
import { CurrentQueue, Isolator, type LaneServices, Leasing, QueueSource } from "./services.ts"
import { bestEffort, monotonicMs } from "./time.ts"

/** What an actor's lanes share. */
export interface Lanes {
  /** One lane at a time asks for a claim, so an idle queue has one blocked read. */
  readonly turn: Effect.Semaphore
  /** Opens when no more claims are to be taken. */
  readonly draining: Effect.Latch
  /** Opens when a lane has added a redelivery or left part of a claim, which the waiting lane does not know of. */
  readonly redelivered: Effect.Latch
  /** These tell the actor that there will be something to tidy. */
  readonly claimed: Effect.Effect<void>
  readonly acknowledged: (outcome: Outcome) => Effect.Effect<void>
  /** How many records to ask for. */
  claimSize: number
  /** How many lanes hold a claim. */
  busy: number
  /** How many lanes are waiting for an isolated claim. */
  isolating: number
}

/** Claims shrink to about this much work, so that one lane does not sit on records that others could run. */
const CLAIM_MS = 4_000

/** One takeover is no evidence against a claim's records. From this many on, they are run in isolation. */
const SUSPECT_TAKEOVERS = 2

/** Takes one claim after another through claim, process, record and acknowledge, until the actor drains. */
export const runLane = (lanes: Lanes): Effect.Effect<void, never, LaneServices> =>
  Effect.suspend(() => runClaim(lanes, newHolder())).pipe(Effect.repeat({ while: (claimed) => claimed }), Effect.asVoid)

/** randomUUID draws its entropy in bulk, and randomBytes for each call. */
const newHolder = (): string => Buffer.from(randomUUID().replaceAll("-", ""), "hex").toString("base64url", 4)

const runClaim = (lanes: Lanes, holder: string): Effect.Effect<boolean, never, LaneServices> =>
  Effect.gen(function* () {
    const claim = yield* Effect.raceFirst(Effect.as(lanes.draining.await, undefined), nextClaim(lanes, holder))
    if (claim === undefined) return false
    const work = Effect.raceFirst(finishClaim(lanes, claim), keepLease(claim))
    yield* countedAs(lanes, "busy", Effect.zipRight(lanes.claimed, work))
    return true
  }).pipe(
    // Even a lane that saw no claim may hold one, whose reply was on its way. If this fails, the lease runs out.
    Effect.onExit((exit) => (exit._tag === "Success" && exit.value ? Effect.void : handBack(holder)))
  )

const handBack = (holder: string): Effect.Effect<void, never, QueueSource> =>
  Effect.flatMap(QueueSource, (source) => bestEffort(source.handBack(holder)))

const nextClaim = (lanes: Lanes, holder: string): Effect.Effect<Claim, never, QueueSource | Obstacles> =>
  Effect.gen(function* () {
    const source = yield* QueueSource
    while (true) {
      while (lanes.isolating > 0) yield* Effect.sleep("100 millis")
      yield* lanes.redelivered.close
      const claimed = yield* untilRedisAnswers(source.claim(holder, lanes.claimSize))
      if (claimed._tag === "Claim") return claimed
      yield* Effect.raceFirst(source.wait(claimed), lanes.redelivered.await)
    }
  }).pipe(lanes.turn.withPermits(1))

const finishClaim = (lanes: Lanes, claim: Claim): Effect.Effect<void, never, LaneServices> =>
  Effect.gen(function* () {
    const { queue } = yield* CurrentQueue
    const isolate = Option.getOrUndefined(yield* Effect.serviceOption(Isolator))
    const startedAt = yield* monotonicMs
    if (claim.takeovers >= SUSPECT_TAKEOVERS && isolate !== undefined) {
      // The other lanes take nothing new meanwhile: a second such record would kill this worker, and the evidence too.
      yield* countedAs(lanes, "isolating", isolate(queue, claim))
    }
    // Each transaction processes some of the records, and records that in the ledger.
    const done = yield* processClaim(claim)
    if (done === undefined) return
    const { end, outcome } = done
    const isWhole = end === claim.records.length
    const tookMs = (yield* monotonicMs) - startedAt
    lanes.claimSize = Math.min(isWhole ? queue.batchSize : end, Math.ceil((end * CLAIM_MS) / tookMs))
    const finished = isWhole ? claim : yield* untilRedisAnswers((yield* QueueSource).split(claim, end))
    if (finished === undefined) return
    if (yield* acknowledge(finished, outcome)) {
      yield* countRecords(queue.name, finished, outcome)
      yield* lanes.acknowledged(outcome)
    }
    if (outcome.redeliveries.length > 0 || !isWhole) yield* lanes.redelivered.open
  })

const countedAs = <R>(
  lanes: Lanes,
  state: "busy" | "isolating",
  work: Effect.Effect<void, never, R>
): Effect.Effect<void, never, R> =>
  Effect.acquireUseRelease(
    Effect.sync(() => lanes[state]++),
    () => work,
    () => Effect.sync(() => lanes[state]--)
  )

const countRecords = (queue: string, claim: Claim, { deadLetters, redeliveries }: Outcome): Effect.Effect<void> =>
  count(queue, (tally) => {
    tally.stored += claim.records.length - deadLetters.length - redeliveries.length
    tally.dead += deadLetters.length
    tally.redelivered += redeliveries.length
  })

/** False if another holder did it. A claim that is gone after a lost reply is taken to be our doing. */
const acknowledge = (claim: Claim, outcome: Outcome): Effect.Effect<boolean, never, QueueSource | Obstacles> =>
  Effect.flatMap(QueueSource, (source) => {
    let mayHaveRun = false
    const call = Effect.tapError(source.acknowledge(claim, outcome), (error) =>
      Effect.sync(() => (mayHaveRun ||= !error.badKey))
    )
    return Effect.map(untilRedisAnswers(call), (applied) => applied || mayHaveRun)
  })

/** Renews the lease, and returns only when the claim is no longer ours. */
const keepLease = (claim: Claim): Effect.Effect<void, never, CurrentQueue | Leasing> =>
  Effect.gen(function* () {
    const { queue } = yield* CurrentQueue
    const { renew } = yield* Leasing
    yield* renew(claim).pipe(
      // Without Redis nobody else can take the claim either, and the check before each commit has the last word.
      Effect.orElseSucceed(() => true),
      Effect.delay((queue.leaseSeconds * 1000) / 4),
      Effect.repeat({ while: (held) => held })
    )
  })

const untilRedisAnswers = <A>(call: Effect.Effect<A, RedisError>): Effect.Effect<A, never, Obstacles> =>
  Effect.flatMap(Obstacles, ({ waitOut }) => waitOut(Effect.mapError(call, redisObstacle)))
