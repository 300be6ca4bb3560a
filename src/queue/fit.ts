import * as Effect from "effect/Effect"
import type { QueueConfig } from "../config/config.ts"
import { InvalidConfig } from "../config/load.ts"
import type { AnyHandler } from "../handler/handler.ts"

export interface QueueToRun {
  readonly queue: QueueConfig
  readonly handler: AnyHandler
}

/** Fails if a queue's settings and its handler's options contradict each other. */
export const checkFit = (toRun: QueueToRun): Effect.Effect<QueueToRun, InvalidConfig> => {
  if (!toRun.queue.ordered || toRun.handler.redeliver === undefined) return Effect.succeed(toRun)
  const problem =
    `queue "${toRun.queue.name}" is \`ordered\`, but its handler has \`redeliver\`, ` +
    "which lets later records go first. Remove one of the two"
  return new InvalidConfig({ problems: [problem] })
}
