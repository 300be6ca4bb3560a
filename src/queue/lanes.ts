import * as Effect from "effect/Effect"
import type { Claim } from "../record/claim.ts"
import type { Idle } from "../source/source.ts"
import { type Obstacles, untilRedisAnswers } from "./obstacle.ts"
import { QueueSource } from "./services.ts"
import type { DeadLetterLog } from "./upkeep/dead-letter-log.ts"

/** What an actor's lanes share. */
export interface Lanes {
  /** One lane at a time asks for a claim, so an idle queue has one blocked read. */
  readonly turn: Effect.Semaphore
  /** Opens when no more claims are to be taken. */
  readonly draining: Effect.Latch
  /** Tells the actor that there will be something to tidy. */
  readonly untidy: Effect.Latch
  readonly deadLetters: DeadLetterLog
  /** How many records to ask for. */
  claimSize: number
  /** How many lanes are in `nextClaim`. */
  seeking: number
  /** What a lane has just seen of the queue, for the one whose turn is next. That one can wait without asking. */
  idle: Idle | undefined
  /** How many claims are being committed. */
  busy: number
  /** How many lanes are waiting for an isolated claim. */
  isolating: number
}

/** Waits for a claim of up to `size()` records. */
export const nextClaim = (
  lanes: Lanes,
  holder: string,
  size: () => number
): Effect.Effect<Claim, never, QueueSource | Obstacles> =>
  countedAs(lanes, "seeking", lanes.turn.withPermits(1)(untilClaimed(lanes, holder, size)))

const untilClaimed = Effect.fnUntraced(function* (
  lanes: Lanes,
  holder: string,
  size: () => number
): Effect.fn.Return<Claim, never, QueueSource | Obstacles> {
  const source = yield* QueueSource
  for (let { idle } = lanes; ; ) {
    lanes.idle = undefined
    if (idle !== undefined) yield* source.wait(idle)
    while (lanes.isolating > 0) yield* Effect.sleep("100 millis")
    const claimed = yield* untilRedisAnswers(source.claim(holder, size()))
    if (claimed._tag === "Idle") idle = claimed
    else {
      lanes.idle = lanes.seeking > 1 ? claimed.left : undefined
      return claimed
    }
  }
})

export const countedAs = <A, R>(
  lanes: Lanes,
  state: "seeking" | "busy" | "isolating",
  work: Effect.Effect<A, never, R>
): Effect.Effect<A, never, R> =>
  Effect.uninterruptibleMask((restore) => {
    lanes[state]++
    return Effect.flatMap(Effect.exit(restore(work)), (exit) => {
      lanes[state]--
      return exit
    })
  })
