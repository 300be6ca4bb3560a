import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as FiberId from "effect/FiberId"
import { loadHandler } from "../handler/load.ts"
import { runQueues } from "../queue/processor.ts"
import { loggerLayer } from "../telemetry/logger.ts"
import type { FromWorker, ToWorker } from "./messages.ts"

const start = Deferred.unsafeMake<Extract<ToWorker, { _tag: "Start" }>>(FiberId.none)
const draining = Effect.unsafeMakeLatch()
const stopping = Effect.unsafeMakeLatch()

process.on("message", (message: ToWorker) => {
  if (message._tag === "Start") Deferred.unsafeDone(start, Effect.succeed(message))
  else (message._tag === "Drain" ? draining : stopping).unsafeOpen()
})
// Ctrl-C reaches the whole process group, and the supervisor decides what it means.
process.on("SIGINT", () => {})
process.on("SIGTERM", () => draining.unsafeOpen())
process.on("disconnect", () => stopping.unsafeOpen())
if (!process.connected) stopping.unsafeOpen()

const tell = (message: FromWorker): Effect.Effect<void> =>
  Effect.async((resume) => {
    process.send?.(message, () => resume(Effect.void))
  })

const work = Effect.flatMap(start, ({ name, config }) =>
  Effect.gen(function* () {
    process.title = `millrace ${name}`
    const queues = yield* Effect.forEach(config.queues, (queue) =>
      Effect.map(loadHandler(queue, config.directory), ({ handler }) => ({ queue, handler }))
    )
    yield* tell({ _tag: "Ready" })
    yield* runQueues(config, queues, draining)
  }).pipe(
    Effect.tapError((error) => tell({ _tag: "Failed", error: error._tag, message: error.message })),
    Effect.tapDefect((cause) => Effect.logError("The worker crashed", cause)),
    Effect.annotateLogs("worker", name),
    Effect.provide(loggerLayer(config.main))
  )
)

// A handler may have left timers or sockets open, so the process is ended outright.
Effect.runFork(Effect.raceFirst(work, stopping.await)).addObserver((exit) =>
  process.exit(exit._tag === "Success" ? 0 : 1)
)
