import { createHash } from "node:crypto"
import * as Effect from "effect/Effect"
import { beginStatement, type Isolation } from "../database/transaction.ts"
import { count } from "../telemetry/meter.ts"
import { DURABLE_COMMIT } from "./ledger.ts"

const MIN_CALM_MS = 500
const MAX_CALM_MS = 30_000

/**
 * An advisory lock that each of a queue's transactions holds, in every worker. They share it until one meets a
 * conflict. Then they take it alone for a while, which is cheaper than losing whole batches to each other.
 */
export class Gate {
  /** How many this actor has met, for the queue's totals in Redis. The meter is emptied as it is read. */
  conflicts = 0
  private readonly key: bigint
  private aloneUntil = 0
  private calmMs = MIN_CALM_MS

  constructor(private readonly queue: string) {
    this.key = createHash("sha1").update(`millrace:${queue}`).digest().readBigUInt64BE() >> 1n
  }

  /** Counts a conflict, and has the transactions take turns for a while. */
  noteConflict(): Effect.Effect<void> {
    return Effect.suspend(() => {
      this.conflicts++
      this.calmDown()
      return count(this.queue, (tally) => tally.conflicts++)
    })
  }

  /** A conflict soon after the last quiet spell means a hot queue, so each spell is longer than the last. */
  private calmDown(): void {
    const now = performance.now()
    if (now < this.aloneUntil) return
    this.calmMs = now - this.aloneUntil < this.calmMs + 2_000 ? Math.min(this.calmMs * 2, MAX_CALM_MS) : MIN_CALM_MS
    this.aloneUntil = now + this.calmMs
  }

  /** The SQL that begins a transaction. `setUp` comes first in it. */
  begin(isolation: Isolation | undefined, setUp: string, alone: boolean): string {
    const begin = beginStatement(isolation)
    const prepare = `${setUp}; ${DURABLE_COMMIT}`
    if (!alone && performance.now() >= this.aloneUntil) {
      return `${begin}; ${prepare}; SELECT pg_advisory_xact_lock_shared(${this.key})`
    }
    // A snapshot is taken before its statement waits, and would be stale by our turn. So wait in a transaction of its
    // own, and pass the lock on through the session. Chained, the backend is never idle, so PgBouncer cannot reuse it.
    return [
      `BEGIN ISOLATION LEVEL READ COMMITTED; ${setUp}; SELECT pg_advisory_lock(${this.key}); COMMIT AND CHAIN`,
      `${begin.replace("BEGIN", "SET TRANSACTION")}; ${prepare}`,
      `SELECT pg_advisory_xact_lock(${this.key}), pg_advisory_unlock(${this.key})`
    ].join("; ")
  }
}
