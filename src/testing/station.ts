import * as Effect from "effect/Effect"
import type { QueueConfig } from "../config/config.ts"
import { queueKeys } from "../config/keys.ts"
import { withDefaults } from "../config/section.ts"
import type { Server } from "../database/transaction.ts"
import type { Runner } from "../handler/runner.ts"
import { Gate } from "../queue/gate.ts"
import { type Setback, Setbacks } from "../queue/setback.ts"
import type { Station } from "../queue/station.ts"
import type { Source } from "../source/source.ts"

/** A queue with the config file's defaults. */
export const testQueue = (name: string, batchSize: number | undefined): QueueConfig => ({
  name,
  ...withDefaults(queueKeys, { handler: "test", ...(batchSize && { batchSize }) })
})

/** A station for `processClaim` alone, with no Redis behind it. */
export const testStation = (runner: Runner, server: Server): Station => ({
  queue: runner.queue,
  runner,
  // All that `processClaim` asks of a source is whether the claim is still ours.
  source: heldForEver as Source,
  server,
  gate: new Gate(runner.queue.name),
  setbacks: new FatalSetbacks(),
  transactions: Effect.unsafeMakeSemaphore(1)
})

const heldForEver: Pick<Source, "renew"> = { renew: () => Effect.succeed(true) }

/** Nobody will mend a test's database while it waits. */
class FatalSetbacks extends Setbacks {
  override outlast<A, R>(step: Effect.Effect<A, Setback, R>): Effect.Effect<A, never, R> {
    return Effect.orDieWith(step, ({ cause }) => {
      const why = cause.replace(
        /Run: millrace migratedb.*/,
        "Put it in the handler's `models`, or create it in `setup`"
      )
      return new Error(`The handler cannot run: ${why}`)
    })
  }
}
