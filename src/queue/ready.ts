import { randomUUID } from "node:crypto"
import * as Effect from "effect/Effect"
import type { Aborted } from "../batch/bisect.ts"
import { readKeys } from "../batch/keys.ts"
import type { Preparation } from "../batch/preparation.ts"
import { prepareAll, startPreparing, stuckIn } from "../batch/prepare.ts"
import type { Range } from "../batch/work.ts"
import { pingDatabase } from "../postgres/direct.ts"
import type { Claim } from "../record/claim.ts"
import { withOverruleHint } from "../source/hold.ts"
import type { Obstacle } from "../source/presence.ts"
import { Database } from "../transaction/database.ts"
import { databaseObstacle, redisObstacle } from "./obstacle.ts"
import { Leasing } from "./services.ts"

export interface ClaimRange extends Range {
  readonly claim: Claim
}

type Step<A> = Effect.Effect<A, Obstacle, Database | Leasing>

/** A suspect's `prepare` may call out each time, so it is tried ever more rarely. */
const MIN_PAUSE_MS = 1_000
const MAX_PAUSE_MS = 300_000

/**
 * Does what comes before the records' transaction: it finds those that must wait for their key, and prepares the others.
 * Gives the index up to which they are ready, or nothing if the claim is no longer ours.
 */
export const makeReady = (range: ClaimRange): Step<number | undefined> =>
  Effect.gen(function* () {
    const limit = yield* admit(range)
    if (limit === undefined || range.bound.preparer === undefined) return limit
    for (let stuck = yield* prepare(range); stuck !== undefined; stuck = yield* prepare(range))
      yield* unstick(range, stuck)
    return limit
  })

/** Whether there is anything to do before a transaction. */
export const needsReadying = ({ bound, claim }: Pick<ClaimRange, "bound" | "claim">): boolean =>
  bound.preparer !== undefined || bound.handler.key !== undefined || claim.keys !== undefined

/** Begins `makeReady`, and leaves the records to be prepared. False if the claim is no longer ours. */
export const beginReadying = (range: ClaimRange): Step<boolean> =>
  Effect.gen(function* () {
    if ((yield* admit(range)) === undefined) return false
    yield* Effect.mapError(startPreparing((yield* Database).server, range), toObstacle)
    return true
  })

const admit = (range: ClaimRange): Step<number | undefined> =>
  Effect.gen(function* () {
    const { bound, claim, notes } = range
    const first = Math.max(range.first, notes.admitted)
    if (first >= range.limit) return range.limit
    const limit = yield* Effect.mapError(readKeys({ ...range, first }), toObstacle)
    const sideBySide = bound.preparer !== undefined
    if (claim.mayBeBehind) {
      const keys = {
        first,
        digests: Array.from({ length: limit - first }, (_, i) => notes.keys[first + i]),
        sideBySide
      }
      const behind = yield* Effect.mapError((yield* Leasing).admit(claim, keys), redisObstacle)
      if (behind === undefined) return undefined
      for (const index of behind) notes.behind.add(index)
    }
    if (sideBySide) keepFirstOfEachKey(range)
    notes.admitted = limit
    return limit
  })

const keepFirstOfEachKey = ({ notes, first, limit }: Range): void => {
  const seen = new Set<string>()
  for (let index = first; index < limit; index++) {
    const key = notes.keys[index]
    if (key !== undefined && seen.size === seen.add(key).size) notes.behind.add(index)
  }
}

const prepare = (range: ClaimRange): Step<Preparation | undefined> =>
  Effect.flatMap(Database, ({ server }) => Effect.mapError(prepareAll(server, range), toObstacle))

/** Tries one record again, and the others only once that has got further: each try may repeat a call to the outside. */
const unstick = (range: ClaimRange, probe: Preparation): Step<void> =>
  Effect.gen(function* () {
    const { server } = yield* Database
    const { holds } = yield* Leasing
    const { claim, bound } = range
    const others = stuckIn(range).filter((it) => it !== probe)
    if (probe.attempt?._tag === "Stopped") {
      yield* Effect.mapError(pingDatabase(server), databaseObstacle)
    }
    const wasSuspect = probe.attempt?._tag === "Suspect"
    if (!wasSuspect || probe.othersPass || isRetryDue(probe)) {
      probe.start()
      yield* prepare(range)
    }
    const { attempt } = probe
    if (attempt?._tag === "Stopped") return yield* Effect.fail(databaseObstacle(attempt.error))
    if (attempt?._tag === "Suspect") {
      const hold = { id: holdIdOf(probe), cause: attempt.cause, records: others.length + 1 }
      if (!(yield* Effect.mapError(holds.show(claim, hold), redisObstacle)))
        return yield* Effect.fail<Obstacle>({ state: "held", cause: withOverruleHint(attempt.cause, bound.queue.name) })
      for (const preparation of [probe, ...others]) preparation.blame()
    }
    if (holdIds.has(probe)) yield* Effect.ignore(holds.end(claim))
    for (const other of stuckIn(range)) other.start()
  })

const isRetryDue = ({ endedAtMs }: Preparation): boolean => {
  const { first = 0, latest = 0 } = endedAtMs ?? {}
  return performance.now() >= latest + Math.min(MAX_PAUSE_MS, Math.max(MIN_PAUSE_MS, (latest - first) / 2))
}

const holdIds = new WeakMap<Preparation, string>()

const holdIdOf = (suspect: Preparation): string => {
  const id = holdIds.get(suspect) ?? randomUUID()
  holdIds.set(suspect, id)
  return id
}

const toObstacle = ({ error }: Aborted): Obstacle => databaseObstacle(error)
