import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"

const TICKS = 10

/**
 * Runs `work`, and gives true as soon as `current` has named the same thing for `timeoutMs`. The work is then
 * interrupted but not waited for, since a handler may refuse to stop.
 *
 * One timer serves all records. Time is counted in its ticks, so a frozen process, or another lane that keeps the
 * event loop busy, costs the watched record one tick and no more.
 */
export const timesOut = (
  work: Effect.Effect<void>,
  timeoutMs: number,
  current: () => object | undefined
): Effect.Effect<boolean> =>
  Effect.acquireUseRelease(
    Effect.forkDaemon(Effect.interruptible(work)),
    (fiber) =>
      Effect.async<boolean>((resume) => {
        let watched: object | undefined
        let ticks = 0
        const timer = setInterval(() => {
          const now = current()
          ticks = now !== undefined && now === watched ? ticks + 1 : 0
          watched = now
          if (ticks < TICKS) return
          clearInterval(timer)
          resume(Effect.succeed(true))
        }, timeoutMs / TICKS)
        fiber.addObserver((exit) => {
          clearInterval(timer)
          resume(Effect.as(exit, false))
        })
        return Effect.sync(() => clearInterval(timer))
      }),
    Fiber.interruptFork
  )
