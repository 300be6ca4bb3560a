import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import type { Config, QueueConfig } from "../config/config.ts"
import type { Failure } from "./exit.ts"
import { type Root, withConfig } from "./root.ts"

/** The config has no queue, or not the one asked for. */
export class NoSuchQueue extends Data.TaggedError("NoSuchQueue")<{ readonly message: string }> {}

export const requireQueues = (config: Config): Effect.Effect<void, NoSuchQueue> =>
  config.queues.length > 0
    ? Effect.void
    : new NoSuchQueue({
        message: "No queue is configured. Add [queues.NAME] with a handler to millrace.toml, or name a file with -c"
      })

const requireQueue = (config: Config, name: string): Effect.Effect<QueueConfig, NoSuchQueue> =>
  Effect.gen(function* () {
    yield* requireQueues(config)
    const queue = config.queues.find((candidate) => candidate.name === name)
    if (queue !== undefined) return queue
    const names = config.queues.map((candidate) => JSON.stringify(candidate.name)).join(", ")
    return yield* new NoSuchQueue({ message: `Unknown queue ${JSON.stringify(name)}. Configured queues: ${names}` })
  })

/** Like `withConfig`, for a command that needs some queue. */
export const withQueues = (
  command: (config: Config) => Effect.Effect<void, Failure>
): Effect.Effect<void, Failure, Root> =>
  withConfig((config) => Effect.flatMap(requireQueues(config), () => command(config)))

/** Like `withConfig`, for a command on the queue of this name. */
export const withQueue = (
  name: string,
  command: (config: Config, queue: QueueConfig) => Effect.Effect<void, Failure>
): Effect.Effect<void, Failure, Root> =>
  withConfig((config) => Effect.flatMap(requireQueue(config, name), (queue) => command(config, queue)))
