// A generation's process. Its parent decides what signals mean, and sends the stages of stopping.
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as FiberId from "effect/FiberId"
import * as Logger from "effect/Logger"
import * as LogLevel from "effect/LogLevel"
import { loggerLayer } from "../../telemetry/logger.ts"
import { quickImport } from "../../worker/quick-import.ts"
import { runAndExit } from "../exit.ts"
import type { FromGeneration, Start, ToGeneration } from "./messages.ts"

const start = Deferred.unsafeMake<Start>(FiberId.none)
const shutdown = {
  draining: Deferred.unsafeMake<void>(FiberId.none),
  stopping: Deferred.unsafeMake<void>(FiberId.none)
}

for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => {})
process.on("message", (message: ToGeneration) => {
  if (message._tag === "Start") Deferred.unsafeDone(start, Effect.succeed(message))
  else Deferred.unsafeDone(message._tag === "Drain" ? shutdown.draining : shutdown.stopping, Effect.void)
})
// The workers then see their own parent go, and hand their claims back.
process.on("disconnect", () => process.exit(1))
if (!process.connected) process.exit(1)

const tell = (message: FromGeneration): Effect.Effect<void> =>
  Effect.async((resume) => void process.send?.(message, () => resume(Effect.void)))

const { live } = await quickImport<typeof import("./live.ts")>(new URL("./live.js", import.meta.url))

runAndExit(
  Effect.flatMap(start, (start) =>
    live(start, shutdown, tell).pipe(
      Effect.matchEffect({
        onSuccess: () => tell({ _tag: "Ending" }),
        onFailure: ({ _tag, message }) => tell({ _tag: "Ending", failure: { _tag, message } })
      }),
      Logger.withMinimumLogLevel(LogLevel.fromLiteral(start.logLevel)),
      Effect.provide(loggerLayer(start.config.main))
    )
  )
)
