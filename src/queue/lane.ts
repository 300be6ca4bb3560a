import { randomUUID } from "node:crypto"
import * as Effect from "effect/Effect"
import type { RedisError } from "../source/connection.ts"
import type { Outcome } from "../source/outcome.ts"
import type { Claim } from "../source/source.ts"
import { count } from "../telemetry/meter.ts"
import { processClaim } from "./process.ts"
import { redisSetback } from "./setback.ts"
import type { Station } from "./station.ts"
import { onTheWayOut } from "./way-out.ts"

/** What an actor's lanes share. */
export interface Lanes {
  /** One lane at a time asks for a claim, so an idle queue has one blocked read. */
  readonly turn: Effect.Semaphore
  /** Opens when no more claims are to be taken. */
  readonly draining: Effect.Latch
  /** Opens when a lane has added a redelivery, which the waiting lane does not know of. */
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
export const runLane = (station: Station, lanes: Lanes): Effect.Effect<void> =>
  Effect.suspend(() => runClaim(station, lanes, newHolder())).pipe(
    Effect.repeat({ while: (claimed) => claimed }),
    Effect.asVoid
  )

/** randomUUID draws its entropy in bulk, and randomBytes for each call. */
const newHolder = (): string => Buffer.from(randomUUID().replaceAll("-", ""), "hex").toString("base64url", 4)

const runClaim = (station: Station, lanes: Lanes, holder: string): Effect.Effect<boolean> =>
  Effect.gen(function* () {
    const claim = yield* Effect.raceFirst(Effect.as(lanes.draining.await, undefined), nextClaim(station, lanes, holder))
    if (claim === undefined) return false
    const work = Effect.raceFirst(finishClaim(station, lanes, claim), keepLease(station, claim))
    yield* countedAs(lanes, "busy", Effect.zipRight(lanes.claimed, work))
    return true
  }).pipe(
    // Even a lane that saw no claim may hold one, whose reply was on its way. If this fails, the lease runs out.
    Effect.onExit((exit) =>
      exit._tag === "Success" && exit.value ? Effect.void : onTheWayOut(station.source.handBack(holder))
    )
  )

const nextClaim = (station: Station, lanes: Lanes, holder: string): Effect.Effect<Claim> =>
  Effect.gen(function* () {
    while (true) {
      while (lanes.isolating > 0) yield* Effect.sleep("100 millis")
      yield* lanes.redelivered.close
      const claimed = yield* persist(station, station.source.claim(holder, lanes.claimSize))
      if (claimed._tag === "Claim") return claimed
      yield* Effect.raceFirst(station.source.wait(claimed), lanes.redelivered.await)
    }
  }).pipe(lanes.turn.withPermits(1))

const finishClaim = (station: Station, lanes: Lanes, claim: Claim): Effect.Effect<void> =>
  Effect.gen(function* () {
    const startedAt = performance.now()
    if (claim.takeovers >= SUSPECT_TAKEOVERS && station.isolate !== undefined) {
      // The other lanes take nothing new meanwhile: a second such record would kill this worker, and the evidence too.
      yield* countedAs(lanes, "isolating", station.isolate(station.queue, claim))
    }
    // Each transaction processes some of the records, and records that in the ledger.
    const outcome = yield* processClaim(station, claim)
    if (outcome === undefined) return
    const fitting = Math.ceil((claim.records.length * CLAIM_MS) / (performance.now() - startedAt))
    lanes.claimSize = Math.min(station.queue.batchSize, fitting)
    if (yield* acknowledge(station, claim, outcome)) {
      yield* countRecords(station, claim, outcome)
      yield* lanes.acknowledged(outcome)
    }
    if (outcome.redeliveries.length > 0) yield* lanes.redelivered.open
  })

const countedAs = (lanes: Lanes, state: "busy" | "isolating", work: Effect.Effect<void>): Effect.Effect<void> =>
  Effect.acquireUseRelease(
    Effect.sync(() => lanes[state]++),
    () => work,
    () => Effect.sync(() => lanes[state]--)
  )

const countRecords = ({ queue }: Station, claim: Claim, { deadLetters, redeliveries }: Outcome): Effect.Effect<void> =>
  count(queue.name, (tally) => {
    tally.stored += claim.records.length - deadLetters.length - redeliveries.length
    tally.dead += deadLetters.length
    tally.redelivered += redeliveries.length
  })

/** False if another holder did it. A claim that is gone after a lost reply is taken to be our doing. */
const acknowledge = (station: Station, claim: Claim, outcome: Outcome): Effect.Effect<boolean> =>
  Effect.suspend(() => {
    let mayHaveRun = false
    const call = Effect.tapError(station.source.acknowledge(claim, outcome), (error) =>
      Effect.sync(() => (mayHaveRun ||= !error.badKey))
    )
    return Effect.map(persist(station, call), (applied) => applied || mayHaveRun)
  })

/** Renews the lease, and returns only when the claim is no longer ours. */
const keepLease = ({ queue, source }: Station, claim: Claim): Effect.Effect<void> =>
  source.renew(claim).pipe(
    // Without Redis nobody else can take the claim either, and the check before each commit has the last word.
    Effect.orElseSucceed(() => true),
    Effect.delay((queue.leaseSeconds * 1000) / 4),
    Effect.repeat({ while: (held) => held }),
    Effect.asVoid
  )

const persist = <A>(station: Station, call: Effect.Effect<A, RedisError>): Effect.Effect<A> =>
  station.setbacks.outlast(Effect.mapError(call, (error) => redisSetback(station.queue.name, error)))
