import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { BoundHandler } from "../batch/bound-handler.ts"
import type { QueueConfig } from "../config/config.ts"
import { queueKeys } from "../config/keys.ts"
import { withDefaults } from "../config/section.ts"
import { Obstacles } from "../queue/obstacle.ts"
import { Permits } from "../queue/permits.ts"
import { QueueLock } from "../queue/queue-lock.ts"
import { type ClaimServices, CurrentQueue, Leasing, TransactionPermits } from "../queue/services.ts"
import type { Database } from "../transaction/database.ts"
import type { MemoryQueue } from "./memory-queue.ts"

/** A queue with the config file's defaults. */
export const testQueue = (name: string, batchSize: number | undefined): QueueConfig => ({
  name,
  ...withDefaults(queueKeys, { handler: "test", ...(batchSize && { batchSize }) })
})

export type TestServices = Exclude<ClaimServices, Database>

/** What `processClaim` needs in one worker of this many lanes, with no Redis behind it. */
export const testServices = (bound: BoundHandler, lanes: number, records: MemoryQueue): Layer.Layer<TestServices> =>
  Layer.mergeAll(
    CurrentQueue.layer(bound),
    QueueLock.layer(bound.queue.name),
    Layer.scoped(
      TransactionPermits,
      Permits.make(lanes, () => Effect.succeed([]))
    ),
    heldForEver(records),
    fatalObstacles
  )

const heldForEver = (records: MemoryQueue) =>
  Layer.succeed(Leasing, {
    renew: () => Effect.succeed(true),
    confirm: () => Effect.succeed(true),
    admit: (_, keys) => Effect.sync(() => records.admit(keys)),
    leases: Effect.dieMessage("Leases are listed only after an obstacle, and the first one ends a test"),
    // No later record will come, so one that would wait for evidence is a dead letter at once.
    holds: { show: () => Effect.succeed(true), end: () => Effect.void },
    witnesses: { passed: () => Effect.succeed([]), peek: () => Effect.succeed({ records: [], cursor: "" }) }
  })

/** Nobody will mend a test's database while it waits. */
const fatalObstacles = Layer.sync(Obstacles, () =>
  Obstacles.of({
    waitOut: (step) => Effect.orDieWith(step, ({ cause }) => cannotRun(cause)),
    current: () => undefined,
    changed: Effect.unsafeMakeLatch()
  })
)

const cannotRun = (cause: string): Error => {
  const why = cause.replace(/Run: millrace migratedb.*/, "Put it in the handler's `models`, or create it in `setup`")
  return new Error(`The handler cannot run: ${why}`)
}
