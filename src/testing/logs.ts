import * as Cause from "effect/Cause"
import * as Inspectable from "effect/Inspectable"
import * as Layer from "effect/Layer"
import * as Logger from "effect/Logger"
import * as LogLevel from "effect/LogLevel"

export interface LogEntry {
  readonly level: LogLevel.Literal
  readonly message: string
  readonly annotations: Readonly<Record<string, unknown>>
}

/** Appends to `logs` what would have been printed. */
export const collectLogs = (logs: Array<LogEntry>, verbose: boolean): Layer.Layer<never> => {
  const logger = Logger.make(({ annotations, cause, logLevel, message }) => {
    const parts = [message, Cause.isEmpty(cause) ? [] : Cause.pretty(cause)].flat()
    const text = parts.map((part) => (part instanceof Error ? String(part) : Inspectable.toStringUnknown(part, 0)))
    logs.push({ level: logLevel._tag, message: text.join(" "), annotations: Object.fromEntries(annotations) })
  })
  return Layer.merge(
    Logger.replace(Logger.defaultLogger, logger),
    Logger.minimumLogLevel(verbose ? LogLevel.Debug : LogLevel.Info)
  )
}
