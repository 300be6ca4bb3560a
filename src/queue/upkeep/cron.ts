import * as Effect from "effect/Effect"
import { QueueSource } from "../services.ts"

const RETRY_MS = 1_000

/** Pushes the queue's cron ticks until it is interrupted. A failure here never stops the work. */
export const pushTicks: Effect.Effect<void, never, QueueSource> = Effect.gen(function* () {
  const { cron } = yield* QueueSource
  if (cron === undefined) return
  let hasWarned = false
  while (true) {
    const waitMs = yield* Effect.either(cron.pushDue)
    if (waitMs._tag === "Right") hasWarned = false
    // The lanes report a lost connection, but they work on in a full Redis.
    else if (!hasWarned && !waitMs.left.inDoubt) {
      hasWarned = true
      yield* Effect.logWarning(`Cron ticks wait until Redis takes them: ${waitMs.left.message}`)
    }
    yield* Effect.sleep(waitMs._tag === "Right" ? waitMs.right : RETRY_MS)
  }
})
