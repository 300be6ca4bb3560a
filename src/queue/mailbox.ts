import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Runtime from "effect/Runtime"
import type * as Scope from "effect/Scope"
import type { InvalidConfig } from "../config/load.ts"
import type { Redis, RedisError } from "../source/connection.ts"
import { type PauseResult, setPaused } from "../source/pause.ts"
import { type QueueStatus, readStatus } from "../source/status.ts"
import { runActor } from "./actor.ts"
import { Gate } from "./gate.ts"
import { type PrepareError, prepareServers } from "./prepare.ts"
import { decodeOptions, type ProcessorOptions } from "./processor-options.ts"
import type { Station } from "./station.ts"
import { type HandlerLayerFailed, withStations } from "./stations.ts"
import { onTheWayOut } from "./way-out.ts"

/** What can be asked of an actor in the user's own program. */
export interface Mailbox {
  readonly pause: Effect.Effect<PauseResult, RedisError>
  readonly resume: Effect.Effect<PauseResult, RedisError>
  readonly status: Effect.Effect<QueueStatus, RedisError>
  readonly drain: Effect.Effect<void>
}

/** Why `Processor.layer` could not start. No record has been claimed. */
export type StartError = InvalidConfig | PrepareError | HandlerLayerFailed

/** Runs an actor for each queue until the scope closes, and gives their mailboxes by the queues' names. */
export const openMailboxes = (
  options: ProcessorOptions
): Effect.Effect<ReadonlyMap<string, Mailbox>, StartError, Scope.Scope> =>
  Effect.gen(function* () {
    const { config, queues } = yield* decodeOptions(options)
    const redis = yield* prepareServers(config)

    const started = yield* Deferred.make<ReadonlyMap<string, Mailbox>, HandlerLayerFailed>()
    yield* withStations(config, (makeStation) =>
      Effect.gen(function* () {
        // Every handler's layer is built before any record is claimed, so a start that fails has done nothing.
        const stations = yield* Effect.forEach(queues, (toRun) =>
          Effect.annotateLogs(makeStation(toRun), "queue", toRun.queue.name)
        )
        const mailboxes = new Map<string, Mailbox>()
        for (const station of stations) mailboxes.set(station.queue.name, yield* startActor(station, redis))
        yield* Deferred.succeed(started, mailboxes)
        return yield* Effect.never
      })
    ).pipe(Effect.intoDeferred(started), Effect.interruptible, Effect.forkScoped)
    const mailboxes = yield* started

    // This runs before the actors are interrupted, which hands back what is left.
    const drains = [...mailboxes.values()].map(({ drain }) => drain)
    const drainAll = Effect.all(drains, { concurrency: "unbounded", discard: true })
    yield* Effect.addFinalizer(() => onTheWayOut(drainAll, config.main.shutdownSeconds * 1000))
    return mailboxes
  })

const startActor = (station: Station, redis: Redis): Effect.Effect<Mailbox, never, Scope.Scope> =>
  Effect.gen(function* () {
    const { queue } = station
    const scope = yield* Effect.scope
    // An actor that `resume` starts must not inherit its caller's context, which may hold a transaction.
    const fork = Runtime.runFork(yield* Effect.runtime())
    const start = () => {
      const draining = Effect.unsafeMakeLatch()
      // The gate counts conflicts, and a drained actor has reported its own.
      const run = runActor({ ...station, gate: new Gate(queue.name) }, { draining, name: "embedded" })
      return { draining, drained: false, fiber: fork(Effect.annotateLogs(run, "queue", queue.name), { scope }) }
    }
    let actor = start()
    const restartIfDrained = Effect.gen(function* () {
      const last = actor
      if (!last.drained) return
      yield* Fiber.await(last.fiber)
      if (actor === last) actor = start()
    })
    return {
      pause: setPaused(redis, queue, true),
      resume: Effect.zipLeft(setPaused(redis, queue, false), restartIfDrained),
      status: readStatus(redis, queue),
      drain: Effect.suspend(() => {
        actor.drained = true
        actor.draining.unsafeOpen()
        return Effect.asVoid(Fiber.await(actor.fiber))
      })
    }
  })
