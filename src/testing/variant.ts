import type * as Schedule from "effect/Schedule"
import type { QueueConfig } from "../config/config.ts"
import { type AnyHandler, isHandler, make } from "../handler/handler.ts"
import { checkCount, checkNames } from "../handler/options.ts"
import type { Conflict } from "../postgres/retry.ts"
import { LANES } from "../queue/actor.ts"
import type { Isolation } from "../transaction/transaction.ts"
import { testQueue } from "./queue.ts"

/** One way to run the records. What it leaves out stays as it is. `S` is the services of the handler's `layer`. */
export interface Variant<S = never> {
  /** Runs instead of the handler, with its own `models` and `layer`. */
  readonly handler?: AnyHandler
  readonly retry?: Schedule.Schedule<unknown, Conflict, S>
  readonly isolation?: Isolation
  /** Default: that of a queue in the config file. */
  readonly batchSize?: number
  /** How many claims run at once. Default: 2, as in one worker. A handler with a `key` has one. */
  readonly lanes?: number
}

/** A variant with nothing left out. */
export interface Contender {
  readonly name: string
  readonly handler: AnyHandler
  readonly queue: QueueConfig
  readonly lanes: number
}

interface Base extends Pick<Variant, "batchSize" | "lanes"> {
  readonly handler: AnyHandler
  readonly queue: string
}

/** Throws a `TypeError` that names the variant. */
export const toContender = <S>(base: Base, name: string, variant: Variant<S>): Contender => {
  const title = `The variant "${name}"`
  if (isHandler(variant)) throw new TypeError(`${title} is a handler. Write it as { handler }`)
  if (typeof variant !== "object" || variant === null || Object.getPrototypeOf(variant) !== Object.prototype) {
    throw new TypeError(`${title} must be a plain object, such as { retry: Schedule.stop }`)
  }
  checkNames(title, variant, ["handler", "retry", "isolation", "batchSize", "lanes"])
  const { handler = base.handler, batchSize = base.batchSize, lanes = base.lanes ?? LANES } = variant
  if (!isHandler(handler)) throw new TypeError(`${title} needs a \`handler\` from Handler.make`)
  const { retry = handler.retry, isolation = handler.isolation } = variant
  try {
    checkCount("batchSize", batchSize, 1)
    checkCount("lanes", lanes, 1)
    return {
      name,
      handler: make({
        ...handler,
        ...(retry !== undefined && { retry }),
        ...(isolation !== undefined && { isolation })
      }),
      queue: testQueue(base.queue, batchSize),
      lanes: handler.key === undefined ? lanes : 1
    }
  } catch (cause) {
    throw new TypeError(`${title}: ${cause instanceof Error ? cause.message : cause}`, { cause })
  }
}
