import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type { FollowUp } from "./step.ts"

/** Runs the `Tx.afterCommit` effects in order. The commit stands whatever they do, so a failure is only logged. */
export const runAfterCommit = (followUps: ReadonlyArray<FollowUp>, timeoutMs?: number): Effect.Effect<void> =>
  Effect.forEach(
    followUps.filter((followUp) => followUp._tag === "AfterCommit"),
    ({ effect }) =>
      Effect.catchAllCause(
        timeoutMs === undefined ? effect : Effect.timeout(Effect.disconnect(effect), timeoutMs),
        (cause) => Effect.logError(`Tx.afterCommit failed: ${Cause.pretty(cause)}`)
      ),
    { discard: true }
  )
