import { randomUUID } from "node:crypto"
import * as Effect from "effect/Effect"
import { describeWithFix } from "../../postgres/failure.ts"
import type { HasPool } from "../../postgres/pool.ts"
import type { Redis } from "../../redis/connection.ts"
import type { QueueRef } from "../../redis/keys.ts"
import { readMarkers, sendBatch } from "../../source/outbox.ts"
import { monotonicMs } from "../../telemetry/duration.ts"
import { deleteBatch, readAccess, readWaiting, takeBatch } from "./table.ts"
import { keepSmall, warnOfStrays } from "./upkeep.ts"

/**
 * The pause between two rounds is a tenth of the time since the last record, within these bounds. NOTIFY would make
 * all producers' commits take turns, and LISTEN does not pass PgBouncer.
 */
const MIN_PAUSE_MS = 5
const MAX_PAUSE_MS = 200

/**
 * Beside a transaction that stays open, each look reads all the rows that were deleted since it began. So the longest
 * pause grows with the time that a round takes, up to this.
 */
const MAX_SLOW_PAUSE_MS = 2_000

/** After a round of this many records there is no pause. With fewer, a pause lets more share the next batch. */
const BUSY_RECORDS = 100

const RETRY_MS = 1_000

/** Moves the outbox's records to these queues until it is interrupted, which is safe at any moment. */
export const relayOutbox = (server: HasPool, redis: Redis, queues: ReadonlyArray<QueueRef>): Effect.Effect<never> =>
  Effect.gen(function* () {
    yield* untilUsed(server)
    const noteMoved = yield* keepSmall(server)
    yield* Effect.forkScoped(warnOfStrays(server, queues))
    const holder = randomUUID()
    const look = patiently("The outbox", readWaiting(server, queues))
    const relays = new Map(
      queues.map((it) => [
        it.name,
        patiently(`The outbox of queue "${it.name}"`, relayBatch(server, redis, it, holder))
      ])
    )
    let movedAtMs = yield* monotonicMs
    while (true) {
      const startMs = yield* monotonicMs
      let moved = 0
      // One batch for each queue in turn, so that neither a backlog nor a refusal holds up the others.
      for (const { queue } of (yield* look) ?? []) moved += (yield* relays.get(queue) ?? Effect.succeed(0)) ?? 0
      noteMoved(moved)
      const nowMs = yield* monotonicMs
      if (moved > 0) movedAtMs = nowMs
      if (moved < BUSY_RECORDS) yield* Effect.sleep(pauseAfter(nowMs - movedAtMs, nowMs - startMs))
    }
  }).pipe(Effect.scoped)

/** The order of these steps is what makes each record arrive once. docs/reference/outbox.md says why. */
export const relayBatch = (
  server: HasPool,
  redis: Redis,
  queue: QueueRef,
  holder: string
): Effect.Effect<number, unknown> =>
  Effect.gen(function* () {
    const markers = yield* readMarkers(redis, queue)
    const batch = yield* takeBatch(server, queue.name, holder)
    if (batch === undefined) return 0
    const count = yield* sendBatch(redis, queue, batch, markers)
    if (count !== undefined) yield* deleteBatch(server, queue.name, batch)
    return count ?? 0
  })

export const pauseAfter = (quietMs: number, roundMs: number): number =>
  Math.min(Math.max(MIN_PAUSE_MS, quietMs / 10), Math.max(MAX_PAUSE_MS, 10 * roundMs), MAX_SLOW_PAUSE_MS)

/** All that those who never push pay: one small statement a second. */
const untilUsed = (server: HasPool): Effect.Effect<void> =>
  Effect.gen(function* () {
    let hasWarned = false
    while (true) {
      const access = yield* Effect.orElseSucceed(readAccess(server), () => undefined)
      if (access?.isUsed) {
        if (access.missingGrant === undefined) return
        const warning = `Records wait in the outbox, which this role may not use. As its owner, run: ${access.missingGrant}`
        if (!hasWarned) yield* Effect.logWarning(warning)
        hasWarned = true
      }
      yield* Effect.sleep("1 second")
    }
  })

/** A step to run again and again. After a failure it gives nothing for a moment. Its first failure and its return are logged. */
const patiently = <A>(subject: string, step: Effect.Effect<A, unknown>): Effect.Effect<A | undefined> => {
  let retryAtMs: number | undefined
  return Effect.gen(function* () {
    const hadFailed = retryAtMs !== undefined
    if (retryAtMs !== undefined && retryAtMs > (yield* monotonicMs)) return undefined
    const result = yield* Effect.either(Effect.catchAllDefect(step, Effect.fail))
    if (result._tag === "Right") {
      retryAtMs = undefined
      if (hadFailed) yield* Effect.logInfo(`${subject} goes on`)
      return result.right
    }
    retryAtMs = (yield* monotonicMs) + RETRY_MS
    if (!hadFailed) yield* Effect.logWarning(`${subject} waits: ${describeWithFix(result.left)}`)
    return undefined
  })
}
