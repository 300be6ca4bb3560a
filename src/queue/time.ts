import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"

/** For lengths of time. Effect's nanoseconds are monotonic, while its milliseconds follow the wall clock. */
export const monotonicMs: Effect.Effect<number> = Effect.map(Clock.currentTimeNanos, (nanos) => Number(nanos) / 1e6)

/** A last step that is worth a wait of `maxMs`. It has a fiber of its own, since the caller may be interrupted. */
export const bestEffort = (step: Effect.Effect<void, unknown>, maxMs = 500): Effect.Effect<void> =>
  step.pipe(Effect.interruptible, Effect.timeout(maxMs), Effect.ignore, Effect.forkDaemon, Effect.flatMap(Fiber.join))
