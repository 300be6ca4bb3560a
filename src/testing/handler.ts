import { randomUUID } from "node:crypto"
import * as Effect from "effect/Effect"
import type { Handler, Models } from "../handler/handler.ts"
import { checkCount } from "../handler/options.ts"
import { injectConflicts } from "./conflicts.ts"
import { type Delivered, deliver } from "./deliver.ts"
import { testServices } from "./queue.ts"
import { toBytes } from "./records.ts"
import { type Aftermath, checkStage, onStage, type StageOptions } from "./stage.ts"

/** How `testHandler` runs. `S` is the services of the handler's `layer`. */
export interface TestHandlerOptions<S = never> extends StageOptions<S> {
  /** This many transactions end in a serialization failure, after their records have run. */
  readonly conflicts?: number
  /** How often a record may come, under the handler's `redeliver`. No delay is waited for. Default: 1. */
  readonly maxDeliveries?: number
  /** Default: that of a queue in the config file. */
  readonly batchSize?: number
}

/** What became of the records. */
export interface TestHandlerResult<M extends Models = Models> extends Delivered, Aftermath<M> {}

/**
 * Runs a handler on these records as a worker would, against a throwaway database and with no Redis. Bytes and text
 * go as they are, and any other record as JSON. What would make a worker wait, such as a missing table, rejects.
 */
export const testHandler = async <A, E, S, M extends Models>(
  handler: Handler<A, E, S, M>,
  records: ReadonlyArray<unknown>,
  options: TestHandlerOptions<NoInfer<S>> = {}
): Promise<TestHandlerResult<M>> => {
  checkStage("testHandler", handler, options, ["conflicts", "maxDeliveries", "batchSize"])
  if (!Array.isArray(records)) throw new TypeError("testHandler needs an array of records. For one, pass [record]")
  checkCount("conflicts", options.conflicts, 0)
  checkCount("maxDeliveries", options.maxDeliveries, 1)
  checkCount("batchSize", options.batchSize, 1)
  const { conflicts = 0, maxDeliveries = 1 } = options
  const bytes = Array.from(records, toBytes)
  const origin = randomUUID()
  return onStage(handler, options, (bound, database) =>
    Effect.gen(function* () {
      if (conflicts > 0) yield* injectConflicts(database, origin, conflicts)
      return yield* Effect.provide(deliver(origin, bytes, maxDeliveries), testServices(bound, 1))
    })
  )
}
