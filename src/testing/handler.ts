import * as Effect from "effect/Effect"
import type { Handler, Models } from "../handler/handler.ts"
import { checkCount } from "../handler/options.ts"
import type { ClaimServices } from "../queue/services.ts"
import { injectConflicts } from "./conflicts.ts"
import { type Delivered, deliver, showEntry, takeOutbox } from "./deliver.ts"
import { MemoryQueue } from "./memory-queue.ts"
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
export interface TestHandlerResult<M extends Models = Models> extends Delivered, Aftermath<M> {
  /** Set if the handler has a `key`: the records that never ran, since an earlier one of their key is still to come again. */
  readonly behind?: Array<{ readonly index: number; readonly bytes: Buffer; readonly text: string }>
}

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
  return onStage(handler, options, (bound, database) =>
    Effect.gen(function* () {
      const queue = new MemoryQueue(bound.queue.batchSize)
      queue.push(bytes)
      if (conflicts > 0) yield* injectConflicts(database, queue.origin, conflicts)
      const delivered = yield* Effect.provide(deliverUpTo(queue, maxDeliveries), testServices(bound, 1, queue))
      return { ...delivered, ...(handler.key && { behind: queue.behind.map(showEntry) }) }
    })
  )
}

/** Redeliveries come after all the other records, with no delay. */
const deliverUpTo = (queue: MemoryQueue, maxDeliveries: number): Effect.Effect<Delivered, never, ClaimServices> =>
  Effect.gen(function* () {
    const rounds = [yield* deliver(queue)]
    while (queue.release((_, { failures }) => failures < maxDeliveries) > 0) rounds.push(yield* deliver(queue))
    return {
      deadLetters: rounds.flatMap((it) => it.deadLetters).sort((a, b) => a.index - b.index),
      emits: [...rounds.flatMap((it) => it.emits), ...(yield* takeOutbox)],
      redeliveries: rounds.flatMap((it) => it.redeliveries)
    }
  })
