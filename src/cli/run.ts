import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import type { Config } from "../config/config.ts"
import { withoutUnported } from "../handler/load/all.ts"
import { prepareServers } from "../processor/prepare.ts"
import type { LogEntry } from "../telemetry/entry.ts"
import { formatJson } from "../telemetry/format.ts"
import { captureOutput, untilOutputSent } from "../telemetry/output.ts"
import { readTraceSettings } from "../telemetry/trace-settings.ts"
import { pushLastTicks, untilEmpty } from "../worker/empty.ts"
import { monitor } from "../worker/monitor.ts"
import { makeShutdown, type Shutdown } from "../worker/shutdown.ts"
import { supervise, Workers } from "../worker/supervisor.ts"
import type { Explained } from "./exit.ts"
import { NoSuchQueue, requireQueues } from "./queues.ts"

/** `millrace run`: until a signal, or until the queues are empty. */
export const run = (config: Config): Effect.Effect<void, Explained> =>
  Effect.sync(captureOutput).pipe(
    Effect.zipRight(requireQueues(config)),
    Effect.zipRight(makeShutdown(config.main.shutdownSeconds)),
    Effect.tap((shutdown) => runUntil(config, shutdown)),
    Effect.tap(Effect.logInfo("Stopped")),
    // A reader that has stalled gets what is left of the grace period.
    Effect.flatMap((shutdown) => Effect.raceFirst(untilOutputSent, shutdown.stopping)),
    Effect.scoped,
    Effect.mapError((error) => asLogLine(config, error))
  )

/** Why `run` ended is the last line of its log, so it takes the log's format. */
const asLogLine = (config: Config, { _tag, message }: Explained): Explained => {
  const entry: LogEntry = { time: new Date().toISOString(), level: "fatal", message, annotations: {} }
  return { _tag, message: config.main.logFormat === "json" ? formatJson(entry) : message }
}

/** Checks both servers, then supervises the workers. */
export const runUntil = (configured: Config, shutdown: Shutdown): Effect.Effect<void, Explained> =>
  Effect.gen(function* () {
    // Workers get this config, so they neither warn again nor touch the queues left out.
    const config = yield* withoutUnported(configured)
    if (config.queues.length === 0) {
      return yield* new NoSuchQueue({ message: "No configured queue has a handler that Millrace can run" })
    }
    const workers = new Workers()
    yield* monitor(config, workers, shutdown.draining)
    // Each worker reads the variables too, and keeps quiet.
    for (const warning of readTraceSettings(process.env).warnings) yield* Effect.logWarning(warning)
    // A server may keep us waiting, and nothing is claimed yet, so a signal ends the wait.
    const redis = yield* Effect.raceFirst(prepareServers(config), Effect.as(shutdown.draining, undefined))
    if (redis === undefined) return
    const ready = yield* Deferred.make<void>()
    const names = config.queues.map((queue) => queue.name).join(", ")
    yield* Effect.forkScoped(Effect.zipRight(ready, Effect.logInfo(`Processing ${names}`)))
    const queues = config.main.exitOnEmptyQueues ? yield* pushLastTicks(redis, config.queues) : config.queues
    if (config.main.exitOnEmptyQueues) {
      yield* Effect.forkScoped(
        ready.pipe(Effect.zipRight(untilEmpty(redis, config.queues)), Effect.intoDeferred(shutdown.draining))
      )
    }
    yield* supervise({ ...config, queues }, shutdown, ready, workers)
  }).pipe(Effect.scoped)
