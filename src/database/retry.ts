import * as Schedule from "effect/Schedule"

/** Jittered exponential backoff from 2 ms up to 1 s, without end. */
export const defaultRetry: Schedule.Schedule<unknown> = Schedule.exponential("2 millis").pipe(
  Schedule.union(Schedule.spaced("1 second")),
  Schedule.jitteredWith({ min: 0.5, max: 1.5 })
)
