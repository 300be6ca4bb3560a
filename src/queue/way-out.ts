import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"

/** A last call to Redis that is worth a short wait. It has a fiber of its own, since the caller may be interrupted. */
export const onTheWayOut = (call: Effect.Effect<void, unknown>): Effect.Effect<void> =>
  call.pipe(
    Effect.interruptible,
    Effect.timeout("500 millis"),
    Effect.ignore,
    Effect.forkDaemon,
    Effect.flatMap(Fiber.join)
  )
