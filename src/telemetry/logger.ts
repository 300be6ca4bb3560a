import * as Effect from "effect/Effect"
import * as FiberRef from "effect/FiberRef"
import * as HashSet from "effect/HashSet"
import * as Layer from "effect/Layer"
import * as Logger from "effect/Logger"
import * as LogLevel from "effect/LogLevel"
import { entryLogger, type LogEntry } from "./entry.ts"
import { formatJson, formatText } from "./format.ts"
import { outputOf } from "./output.ts"

type LogFormat = "text" | "json"

/** Writes warnings and worse to standard error, and the rest to standard output. */
export const loggerLayer = (options: {
  readonly verbose: boolean
  readonly logFormat: LogFormat
}): Layer.Layer<never> =>
  Layer.merge(
    Logger.replace(
      Logger.defaultLogger,
      entryLogger((entry) => writeEntry(entry, options.logFormat))
    ),
    Logger.minimumLogLevel(options.verbose ? LogLevel.Debug : LogLevel.Info)
  )

/** Adds what the effect logs to `entries`, instead of writing it. */
export const collectLogs = <A, E, R>(
  effect: Effect.Effect<A, E, R>,
  entries: Array<LogEntry>
): Effect.Effect<A, E, R> =>
  Effect.locally(effect, FiberRef.currentLoggers, HashSet.make(entryLogger((entry) => entries.push(entry))))

export const writeEntry = (entry: LogEntry, format: LogFormat): void => {
  const stream = /^(warn|error|fatal)$/.test(entry.level) ? process.stderr : process.stdout
  const look = { terminal: stream.isTTY, colour: stream.isTTY && stream.hasColors() }
  const toLine = (it: LogEntry) => `${format === "json" ? formatJson(it) : formatText(it, look)}\n`
  const output = outputOf(stream)
  output.describeGap = (lines) => toLine(gapEntry(lines))
  output.write(Buffer.from(toLine(entry)))
}

const gapEntry = (lines: number): LogEntry => ({
  time: new Date().toISOString(),
  level: "warn",
  message: `Dropped ${lines} ${lines === 1 ? "line" : "lines"} here, while nobody read this output`,
  annotations: { pid: process.pid }
})
