import * as Context from "effect/Context"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Runtime from "effect/Runtime"
import type * as Scope from "effect/Scope"
import type { InvalidConfig } from "../config/load.ts"
import { runActor } from "../queue/actor.ts"
import { bestEffort } from "../queue/best-effort.ts"
import { CurrentQueue } from "../queue/services.ts"
import type { Redis, RedisError } from "../redis/connection.ts"
import { type PauseResult, setPaused } from "../source/operate/pause.ts"
import { type QueueStatus, readStatus } from "../source/operate/status.ts"
import type { Database } from "../transaction/database.ts"
import { type HandlerLayerFailed, type QueueServices, withQueues } from "./open-queues.ts"
import { decodeOptions, type ProcessorOptions } from "./options.ts"
import { type SetUpError, setUpServers } from "./set-up.ts"

/** What can be asked of an actor in the user's own program. */
export interface Actor {
  readonly pause: Effect.Effect<PauseResult, RedisError>
  readonly resume: Effect.Effect<PauseResult, RedisError>
  readonly status: Effect.Effect<QueueStatus, RedisError>
  readonly drain: Effect.Effect<void>
}

/** Why `Processor.layer` could not start. No record has been claimed. */
export type StartError = InvalidConfig | SetUpError | HandlerLayerFailed

/** Runs an actor for each queue until the scope closes, and gives them by the queues' names. */
export const startActors = (
  options: ProcessorOptions
): Effect.Effect<ReadonlyMap<string, Actor>, StartError, Scope.Scope> =>
  Effect.gen(function* () {
    const { config, queues } = yield* decodeOptions(options)
    const redis = yield* setUpServers(config)

    const started = yield* Deferred.make<ReadonlyMap<string, Actor>, HandlerLayerFailed>()
    yield* withQueues(config, (openQueue, startRelay) =>
      Effect.gen(function* () {
        // Every handler's layer is built before any record is claimed, so a start that fails has done nothing.
        const opened = yield* Effect.forEach(queues, (toRun) =>
          Effect.annotateLogs(openQueue(toRun), "queue", toRun.queue.name)
        )
        const actors = new Map<string, Actor>()
        for (const services of opened)
          actors.set(Context.get(services, CurrentQueue).queue.name, yield* startActor(services, redis))
        yield* startRelay
        yield* Deferred.succeed(started, actors)
        return yield* Effect.never
      })
    ).pipe(Effect.intoDeferred(started), Effect.interruptible, Effect.forkScoped)
    const actors = yield* started

    // This runs before the actors are interrupted, which hands back what is left.
    const drains = [...actors.values()].map(({ drain }) => drain)
    const drainAll = Effect.all(drains, { concurrency: "unbounded", discard: true })
    yield* Effect.addFinalizer(() => bestEffort(drainAll, config.main.shutdownSeconds * 1000))
    return actors
  })

const startActor = (services: QueueServices, redis: Redis): Effect.Effect<Actor, never, Database | Scope.Scope> =>
  Effect.gen(function* () {
    const { queue } = Context.get(services, CurrentQueue)
    const scope = yield* Effect.scope
    // An actor that `resume` starts must not inherit its caller's context, which may hold a transaction.
    const fork = Runtime.runFork(yield* Effect.runtime<Database>())
    const start = () => {
      const draining = Effect.unsafeMakeLatch()
      const run = Effect.provide(runActor({ draining, name: "embedded" }), services)
      return { draining, drained: false, fiber: fork(Effect.annotateLogs(run, "queue", queue.name), { scope }) }
    }
    let current = start()
    const restartIfDrained = Effect.gen(function* () {
      const last = current
      if (!last.drained) return
      yield* Fiber.await(last.fiber)
      if (current === last) current = start()
    })
    return {
      pause: setPaused(redis, queue, true),
      resume: Effect.zipLeft(setPaused(redis, queue, false), restartIfDrained),
      status: readStatus(redis, queue),
      drain: Effect.suspend(() => {
        current.drained = true
        current.draining.unsafeOpen()
        return Effect.asVoid(Fiber.await(current.fiber))
      })
    }
  })
