import * as Effect from "effect/Effect"
import type { Claim } from "../record/claim.ts"
import type { Outcome } from "../record/outcome.ts"
import { type Obstacles, untilRedisAnswers } from "./obstacle.ts"
import { QueueSource } from "./services.ts"

/** What an actor's lanes share. */
export interface Lanes {
  /** One lane at a time asks for a claim, so an idle queue has one blocked read. */
  readonly turn: Effect.Semaphore
  /** Opens when no more claims are to be taken. */
  readonly draining: Effect.Latch
  /** Opens when an acknowledgement may have left something to claim, which the waiting lane does not know of. */
  readonly leftOver: Effect.Latch
  /** These tell the actor that there will be something to tidy. */
  readonly claimed: Effect.Effect<void>
  readonly acknowledged: (outcome: Outcome) => Effect.Effect<void>
  /** How many records to ask for. */
  claimSize: number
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
  Effect.gen(function* () {
    const source = yield* QueueSource
    while (true) {
      while (lanes.isolating > 0) yield* Effect.sleep("100 millis")
      yield* lanes.leftOver.close
      const claimed = yield* untilRedisAnswers(source.claim(holder, size()))
      if (claimed._tag === "Claim") return claimed
      yield* Effect.raceFirst(source.wait(claimed), lanes.leftOver.await)
    }
  }).pipe(lanes.turn.withPermits(1))

export const countedAs = <R>(
  lanes: Lanes,
  state: "busy" | "isolating",
  work: Effect.Effect<void, never, R>
): Effect.Effect<void, never, R> =>
  Effect.acquireUseRelease(
    Effect.sync(() => lanes[state]++),
    () => work,
    () => Effect.sync(() => lanes[state]--)
  )
