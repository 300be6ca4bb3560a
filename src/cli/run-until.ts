import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import type { Config } from "../config/config.ts"
import { withoutUnported } from "../handler/load/all.ts"
import { setUpServers } from "../processor/set-up.ts"
import { readTraceSettings } from "../telemetry/trace-settings.ts"
import { pushLastTicks, untilAllDone } from "../worker/empty.ts"
import { startIntake, withoutIdleIntake } from "../worker/intake.ts"
import { monitor } from "../worker/monitor.ts"
import type { Shutdown } from "../worker/shutdown.ts"
import { supervise, Workers } from "../worker/supervisor.ts"
import type { Explained } from "./exit.ts"
import { NoSuchQueue } from "./queues.ts"

/** What `run` and `dev` both do: checks both servers, then supervises the intake and the workers. */
export const runUntil = (configured: Config, shutdown: Shutdown): Effect.Effect<void, Explained> =>
  Effect.gen(function* () {
    // Workers get this config, so they neither warn again nor touch the queues left out.
    const config = yield* withoutIdleIntake(yield* withoutUnported(configured))
    if (config.queues.length === 0) {
      return yield* new NoSuchQueue({ message: "No configured queue has a handler that Millrace can run" })
    }
    const workers = new Workers()
    yield* monitor(config, workers, shutdown.draining)
    // Each worker reads the variables too, and keeps quiet.
    for (const warning of readTraceSettings(process.env).warnings) yield* Effect.logWarning(warning)
    // A server may keep us waiting, and nothing is claimed yet, so a signal ends the wait.
    const redis = yield* Effect.raceFirst(setUpServers(config), Effect.as(shutdown.draining, undefined))
    if (redis === undefined) return
    // Before the workers, so that nothing is claimed if it cannot start.
    const intake = yield* startIntake(config, shutdown, workers)
    const ready = yield* Deferred.make<void>()
    const names = config.queues.map((queue) => queue.name).join(", ")
    yield* Effect.forkScoped(Effect.zipRight(ready, Effect.logInfo(`Processing ${names}`)))
    const queues = config.main.exitOnEmptyQueues ? yield* pushLastTicks(redis, config.queues) : config.queues
    if (config.main.exitOnEmptyQueues) {
      yield* Effect.forkScoped(
        ready.pipe(Effect.zipRight(untilAllDone(redis, config)), Effect.intoDeferred(shutdown.draining))
      )
    }
    yield* supervise({ ...config, queues }, shutdown, ready, workers)
    yield* intake.ended
  }).pipe(Effect.scoped)
