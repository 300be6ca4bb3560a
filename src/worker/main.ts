import * as Effect from "effect/Effect"
import { loggerLayer } from "../telemetry/logger.ts"
import { CurrentMeter } from "../telemetry/meter.ts"
import { readTraceSettings } from "../telemetry/trace-settings.ts"
import { withTracing } from "../telemetry/tracing.ts"
import { connectToParent } from "./parent.ts"
import { quickImport } from "./quick-import.ts"

const { work } = await quickImport<typeof import("./work.ts")>(new URL("./work.js", import.meta.url))

// Once the output's reader has gone, a handler that prints would crash us, and its record would get the blame.
for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {})

const parent = connectToParent()

const main = Effect.flatMap(parent.start, (start) =>
  work(parent, start).pipe(
    Effect.provideService(CurrentMeter, parent.meter),
    Effect.ensuring(Effect.suspend(() => parent.tell({ _tag: "Alive", tallies: parent.meter.take() }))),
    (working) => withTracing(working, readTraceSettings(process.env).settings, start.name),
    Effect.tapDefect((cause) => Effect.logError("The worker crashed", cause)),
    Effect.annotateLogs("worker", start.name),
    Effect.provide(loggerLayer(start.config.main))
  )
)

// A handler may have left timers or sockets open, so the process is ended outright.
Effect.runFork(Effect.raceFirst(main, parent.stopping.await)).addObserver((exit) =>
  process.exit(exit._tag === "Success" ? 0 : 1)
)
