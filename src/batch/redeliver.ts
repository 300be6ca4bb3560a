import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Schedule from "effect/Schedule"
import * as ScheduleDecision from "effect/ScheduleDecision"
import * as ScheduleIntervals from "effect/ScheduleIntervals"
import type { Redelivered } from "../record/claim.ts"
import type { Redelivery } from "../record/outcome.ts"

/** A handler's failure after which the record is to come again. */
export class Redeliver {
  constructor(
    readonly error: unknown,
    readonly next: Omit<Redelivery, "index">
  ) {}
}

/**
 * Fails with `Redeliver` while the schedule goes on, and else with the error. A schedule's state cannot be stored, so
 * it is rebuilt from the count and the first failure's time, as if each earlier delivery had come on time.
 */
export const redeliverOrFail = <R>(
  schedule: Schedule.Schedule<unknown, unknown, R>,
  error: unknown,
  history: Redelivered | undefined
): Effect.Effect<never, unknown, R> =>
  Effect.gen(function* () {
    const now = yield* Clock.currentTimeMillis
    const { failures, firstFailedAt } =
      history !== undefined && history.failures > 0 ? history : { failures: 0, firstFailedAt: now }
    let state: unknown = schedule.initial
    let due = firstFailedAt
    for (let failure = 0; failure <= failures; failure++) {
      const [next, , decision] = yield* schedule.step(failure === failures ? now : Math.min(due, now), error, state)
      if (ScheduleDecision.isDone(decision)) return yield* Effect.fail(error)
      state = next
      due = ScheduleIntervals.start(decision.intervals)
    }
    const delayMs = Math.min(Math.max(0, Math.ceil(due - now)), 2 ** 45)
    return yield* Effect.fail(
      new Redeliver(error, { failures: failures + 1, firstFailedAt, delayMs, failedAtMs: performance.now() })
    )
  })
