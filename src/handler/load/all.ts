import * as Effect from "effect/Effect"
import type { Config, QueueConfig } from "../../config/config.ts"
import type { AnyHandler } from "../handler.ts"
import { explainUnported, isUnported } from "./azafea.ts"
import type { HandlerNotLoaded } from "./load.ts"

export interface LoadedHandler {
  readonly queue: QueueConfig
  readonly handler: AnyHandler
  /** The handler's module. Its migrations are in the folder `migrations` beside it. */
  readonly file: string
}

/** The config without the queues that name an unported handler of Azafea's. Each of those draws a warning. */
export const withoutUnported = (config: Config): Effect.Effect<Config> =>
  Effect.as(
    Effect.forEach(
      config.queues.filter(({ handler }) => isUnported(handler)),
      ({ name, handler }) => Effect.logWarning(`queue "${name}": ${explainUnported(handler)}`)
    ),
    { ...config, queues: config.queues.filter(({ handler }) => !isUnported(handler)) }
  )

/** Loads the handler of each queue that `withoutUnported` keeps, in the order of the config. */
export const loadHandlers = (config: Config): Effect.Effect<ReadonlyArray<LoadedHandler>, HandlerNotLoaded> =>
  Effect.gen(function* () {
    const { queues, directory } = yield* withoutUnported(config)
    // The supervisor imports this module, and has no use for the loader.
    const { loadHandler } = yield* Effect.promise(() => import("./load.ts"))
    // Hundreds of queues may share one.
    const byName = new Map<string, LoadedHandler>()
    return yield* Effect.forEach(
      queues,
      Effect.fnUntraced(function* (queue) {
        const loaded = { ...(byName.get(queue.handler) ?? (yield* loadHandler(queue, directory))), queue }
        byName.set(queue.handler, loaded)
        return loaded
      })
    )
  })
