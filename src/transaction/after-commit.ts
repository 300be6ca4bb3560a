import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type { FollowUp } from "./step.ts"

export interface AfterCommitLimits {
  readonly timeoutMs?: number
  /** Lets this many run at once, among all that share the permits. Without it, they run in order. */
  readonly concurrency?: { readonly size: number; readonly permits: Effect.Semaphore } | undefined
}

export const countAfterCommit = (followUps: ReadonlyArray<FollowUp>): number =>
  followUps.reduce((count, { _tag }) => (_tag === "AfterCommit" ? count + 1 : count), 0)

/** Runs the `Tx.afterCommit` effects. The commit stands whatever they do, so a failure is only logged. */
export const runAfterCommit = (
  followUps: ReadonlyArray<FollowUp>,
  { timeoutMs, concurrency }: AfterCommitLimits = {}
): Effect.Effect<void> =>
  Effect.suspend(() => {
    const effects = followUps.flatMap((followUp) => (followUp._tag === "AfterCommit" ? [followUp.effect] : []))
    let left = effects.length
    const run = (effect: Effect.Effect<unknown, unknown>) =>
      (timeoutMs === undefined ? effect : Effect.timeout(Effect.disconnect(effect), timeoutMs)).pipe(
        Effect.catchAllCause((cause) => Effect.logError(`Tx.afterCommit failed: ${Cause.pretty(cause)}`)),
        Effect.map(() => left--),
        concurrency?.permits.withPermits(1) ?? ((it) => it)
      )
    return Effect.onInterrupt(Effect.forEach(effects, run, { concurrency: concurrency?.size, discard: true }), () =>
      left === 0
        ? Effect.void
        : Effect.logWarning(
            `Dropped ${left} Tx.afterCommit ${left === 1 ? "effect" : "effects"} that had not run to the end. ` +
              "For a call that must happen, emit a record, and make the call in its `prepare`"
          )
    )
  })
