import { createHash } from "node:crypto"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { monotonicMs } from "../telemetry/duration.ts"
import { count } from "../telemetry/meter.ts"
import { beginStatement, type Isolation } from "../transaction/transaction.ts"

const MIN_CALM_MS = 500
const MAX_CALM_MS = 30_000

/** Longer than a lane needs from one commit to its next transaction. */
const EXPECT_MS = 2_000

/**
 * An advisory lock that each of a queue's transactions holds, in every worker. They share it until one meets a
 * conflict, or expects one. Then they take it alone for a while, which is cheaper than losing whole batches to each other.
 */
export class QueueLock extends Context.Tag("millrace/QueueLock")<QueueLock, AdvisoryLock>() {
  /** One actor's view of the lock. It learns only of the conflicts that its own lanes meet. */
  static layer(queue: string): Layer.Layer<QueueLock> {
    return Layer.sync(QueueLock, () => new AdvisoryLock(queue))
  }
}

class AdvisoryLock {
  /** How many this actor has met, for the queue's totals in Redis. The meter is emptied as it is read. */
  conflicts = 0
  private readonly key: bigint
  private aloneUntil = Number.NEGATIVE_INFINITY
  private expectedUntil = Number.NEGATIVE_INFINITY
  private calmMs = MIN_CALM_MS

  constructor(private readonly queue: string) {
    this.key = createHash("sha1").update(`millrace:${queue}`).digest().readBigUInt64BE() >> 1n
  }

  /** Counts a conflict, and has the transactions take turns for a while. */
  noteConflict(): Effect.Effect<void> {
    return Effect.flatMap(monotonicMs, (now) => {
      this.conflicts++
      this.calmDown(now)
      return count(this.queue, (tally) => tally.conflicts++)
    })
  }

  /** A conflict soon after the last quiet spell means a hot queue, so each spell is longer than the last. */
  private calmDown(now: number): void {
    if (now < this.aloneUntil) return
    this.calmMs = now - this.aloneUntil < this.calmMs + 2_000 ? Math.min(this.calmMs * 2, MAX_CALM_MS) : MIN_CALM_MS
    this.aloneUntil = now + this.calmMs
  }

  /** A transaction says whether others like it would conflict. They then take turns without the cost of finding out. */
  expectConflicts(expected: boolean): Effect.Effect<void> {
    return Effect.map(monotonicMs, (now) => {
      this.expectedUntil = expected ? now + EXPECT_MS : Number.NEGATIVE_INFINITY
    })
  }

  /** Whether transactions are to take turns now. */
  readonly isHot: Effect.Effect<boolean> = Effect.map(
    monotonicMs,
    (now) => now < Math.max(this.aloneUntil, this.expectedUntil)
  )

  /** The SQL that begins a transaction. `setUp` comes first in it, and ends with a SELECT, which the lock joins. */
  begin(isolation: Isolation | undefined, setUp: string, alone: boolean): string {
    const begin = beginStatement(isolation)
    if (!alone) return `${begin}; ${setUp}, pg_advisory_xact_lock_shared(${this.key})`
    // A snapshot is taken before its statement waits, and would be stale by our turn. So wait in a transaction of its
    // own, and pass the lock on through the session. Chained, the backend is never idle, so PgBouncer cannot reuse it.
    return [
      `BEGIN ISOLATION LEVEL READ COMMITTED; ${setUp}, pg_advisory_lock(${this.key}); COMMIT AND CHAIN`,
      begin.replace("BEGIN", "SET TRANSACTION"),
      `${setUp}, pg_advisory_xact_lock(${this.key}), pg_advisory_unlock(${this.key})`
    ].join("; ")
  }
}
