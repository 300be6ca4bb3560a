import { writeSync } from "node:fs"
import * as Effect from "effect/Effect"
import * as FiberRef from "effect/FiberRef"
import * as HashSet from "effect/HashSet"
import * as Layer from "effect/Layer"
import * as Logger from "effect/Logger"
import * as LogLevel from "effect/LogLevel"
import * as Predicate from "effect/Predicate"
import { entryLogger, type LogEntry } from "./entry.ts"
import { formatJson, formatText } from "./format.ts"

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
  writeAll(stream.fd, Buffer.from(`${format === "json" ? formatJson(entry) : formatText(entry, look)}\n`))
}

const neverSignalled = new Int32Array(new SharedArrayBuffer(4))

/** Waits for a full pipe. A stream would queue the rest in memory, without bound, and lose it when the process exits. */
const writeAll = (fd: number, bytes: Buffer): void => {
  for (let at = 0; at < bytes.length; ) {
    try {
      at += writeSync(fd, bytes, at)
    } catch (error) {
      // A reader that went away, or a full disk, is no reason to stop processing.
      if (!Predicate.hasProperty(error, "code") || error.code !== "EAGAIN") return
      Atomics.wait(neverSignalled, 0, 0, 1)
    }
  }
}
