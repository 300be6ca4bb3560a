import * as Effect from "effect/Effect"
import { ClaimNotes } from "../batch/notes.ts"
import { isEmptyOutcome } from "../record/outcome.ts"
import { acknowledge, exchange } from "./acknowledge.ts"
import { type AcknowledgeLast, finishClaim } from "./finish.ts"
import { type Hold, handBack, keepingLease, newHolder } from "./holding.ts"
import { type Lanes, nextClaim } from "./lanes.ts"
import { CurrentQueue, type LaneServices } from "./services.ts"

/**
 * Takes one claim after another through claim, process, record and acknowledge, until the actor drains. The fibers that
 * watch its leases and the drain serve all its claims, since starting them would cost more than a small claim does.
 */
export const runLane = (lanes: Lanes): Effect.Effect<void, never, LaneServices> =>
  Effect.gen(function* () {
    const { preparer } = (yield* CurrentQueue).bound
    const size = () => Math.min(lanes.claimSize, preparer?.slots.wanted() ?? Infinity)
    const seeking = yield* Effect.makeLatch()
    let isDraining = false
    // That of the claim in hand, and that of the next.
    let holders: readonly [string, string] = [newHolder(), newHolder()]

    const seek = Effect.gen(function* () {
      if (isDraining) return undefined
      seeking.unsafeOpen()
      const claim = yield* nextClaim(lanes, holders[0], size)
      seeking.unsafeClose()
      return claim
    })
    // If another lane is seeking, it takes what comes.
    const acknowledgeLast: AcknowledgeLast = (claim, outcome) =>
      isEmptyOutcome(outcome) && !isDraining && lanes.seeking + lanes.isolating === 0
        ? exchange(lanes, claim, holders[1], size())
        : acknowledge(lanes, claim, outcome)
    const takeClaims = (hold: Hold) =>
      Effect.gen(function* () {
        for (let claim = yield* seek; claim !== undefined; claim ??= yield* seek) {
          claim = yield* finishClaim(lanes, claim, new ClaimNotes(claim), hold, acknowledgeLast)
          hold(undefined)
          holders = [holders[1], newHolder()]
        }
      })
    const run = Effect.gen(function* () {
      while ((yield* keepingLease(takeClaims)) === "lost") {
        yield* handBack(holders)
        holders = [newHolder(), newHolder()]
      }
    })

    const drained = Effect.flatMap(lanes.draining.await, () => {
      isDraining = true
      return seeking.await
    })
    // This comes before the rollback of an interrupted claim, which a silent server can hold up.
    const leave = Effect.suspend(() => {
      isDraining = true
      return handBack(holders)
    })
    yield* Effect.ensuring(Effect.raceFirst(drained, run), leave)
  })
