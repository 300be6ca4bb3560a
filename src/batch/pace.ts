import * as Effect from "effect/Effect"
import type { AnyHandler } from "../handler/handler.ts"
import { type AfterCommitLimits, countAfterCommit, runAfterCommit } from "../transaction/after-commit.ts"
import type { FollowUp } from "../transaction/step.ts"

/** A transaction leaves about this much to do after its commit, which is what a shutdown or a crash can drop. */
const AFTER_COMMIT_MS = 1_000

/** So many are taken on while their cost is unknown. */
const FIRST_AFTER_COMMIT = 16

/** A shorter wait is hardly a call to another service. */
const LONG_WAIT_MS = 5
const WARNING_AT_MS = 1_000

/** What a worker has measured of the time that a handler spends on other things than the database. */
export class Pace {
  /** The most `Tx.afterCommit` effects for one transaction. */
  maxAfterCommit: number
  hasRunAfterCommit = false
  private waitedMs = 0
  private hasWarned = false
  private readonly limits: AfterCommitLimits

  constructor({ concurrency: size }: AnyHandler, timeoutSeconds: number) {
    const concurrency = size === undefined ? undefined : { size, permits: Effect.unsafeMakeSemaphore(size) }
    this.limits = { timeoutMs: timeoutSeconds * 1000, concurrency }
    this.maxAfterCommit = Math.max(FIRST_AFTER_COMMIT, size ?? 1)
  }

  runAfterCommit(followUps: ReadonlyArray<FollowUp>): Effect.Effect<void> {
    const count = countAfterCommit(followUps)
    if (count === 0) return Effect.void
    return Effect.suspend(() => {
      const startedAt = performance.now()
      return Effect.map(runAfterCommit(followUps, this.limits), () => {
        const fitting = Math.floor((count * AFTER_COMMIT_MS) / (performance.now() - startedAt))
        this.maxAfterCommit = Math.max(this.limits.concurrency?.size ?? 1, fitting)
        this.hasRunAfterCommit = true
      })
    })
  }

  /** Times a wait of `process` for something outside. */
  timeWait(wait: Promise<void>): void {
    if (this.hasWarned) return
    const startedAt = performance.now()
    void wait.then(() => {
      const tookMs = performance.now() - startedAt
      if (tookMs >= LONG_WAIT_MS) this.waitedMs += tookMs
    })
  }

  /** Warns once, when such waits have added up. */
  warnOfWaits(): Effect.Effect<void> {
    if (this.hasWarned || this.waitedMs < WARNING_AT_MS) return Effect.void
    this.hasWarned = true
    return Effect.logWarning(
      `The handler has spent ${(this.waitedMs / 1000).toFixed(1)} s in \`process\` waiting for something else than the ` +
        "database. Such calls go one at a time, keep a transaction open, and are repeated after a conflict. " +
        "Move them to `prepare`: see docs/reference/outside-calls.md"
    )
  }
}
