import * as Effect from "effect/Effect"
import type { Claim } from "../record/claim.ts"
import { countOutcome, emptyOutcome, type Outcome } from "../record/outcome.ts"
import { count } from "../telemetry/meter.ts"
import { handBack } from "./holding.ts"
import type { Lanes } from "./lanes.ts"
import { untilRedisAnswers } from "./obstacle.ts"
import { CurrentQueue, type LaneServices, QueueSource } from "./services.ts"

/** Applies a committed claim's outcome in Redis. A claim that is gone after a lost reply is taken to be our doing. */
export const acknowledge: (
  lanes: Lanes,
  claim: Claim,
  outcome: Outcome,
  /** An earlier call has failed, perhaps after it took effect. */
  wasTried?: boolean
) => Effect.Effect<undefined, never, LaneServices> = Effect.fnUntraced(function* (
  lanes,
  claim,
  outcome,
  wasTried = false
) {
  const { bound } = yield* CurrentQueue
  const source = yield* QueueSource
  let mayHaveRun = wasTried
  const call = Effect.tapError(source.acknowledge(claim, outcome), (error) =>
    Effect.sync(() => (mayHaveRun ||= !error.badKey))
  )
  if ((yield* untilRedisAnswers(call)) || mayHaveRun) yield* report(lanes, bound.queue.name, claim, outcome)
  const mayFreeLines = bound.handler.key !== undefined || claim.keys !== undefined
  if (outcome.redeliveries.length > 0 || mayFreeLines) source.wake()
  return undefined
})

/** Acknowledges a claim whose outcome is empty, and asks for the next in the same call. */
export const exchange: (
  lanes: Lanes,
  stored: Claim,
  holder: string,
  size: number
) => Effect.Effect<Claim | undefined, never, LaneServices> = Effect.fnUntraced(function* (lanes, stored, holder, size) {
  const { queue } = yield* CurrentQueue
  const source = yield* QueueSource
  const result = yield* Effect.either(source.exchange(holder, size, stored))
  if (result._tag === "Left") {
    // Either half may have failed, or only the reply. A claim that nobody has seen must not wait for its lease to end.
    yield* acknowledge(lanes, stored, emptyOutcome(), true)
    yield* handBack([holder])
    source.wake()
    return undefined
  }
  const { acknowledged, next } = result.right
  if (acknowledged) yield* report(lanes, queue.name, stored, emptyOutcome())
  if (next._tag === "Claim") return next
  lanes.idle = next
  return undefined
})

const report = (lanes: Lanes, queue: string, claim: Claim, outcome: Outcome): Effect.Effect<void> => {
  const { stored, dead, redelivered } = countOutcome(claim.records.length, outcome)
  lanes.untidy.unsafeOpen()
  const counted = count(queue, (tally) => {
    tally.stored += stored
    tally.dead += dead
    tally.redelivered += redelivered
  })
  return dead === 0 ? counted : Effect.zipRight(counted, lanes.deadLetters.add(outcome))
}
