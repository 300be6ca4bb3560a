import * as Cause from "effect/Cause"
import * as Layer from "effect/Layer"
import * as Logger from "effect/Logger"
import * as LogLevel from "effect/LogLevel"

/** Writes one line an entry: warnings and worse to standard error, the rest to standard output. */
export const loggerLayer = (options: { readonly verbose: boolean }): Layer.Layer<never> =>
  Layer.merge(
    Logger.replace(Logger.defaultLogger, lineLogger),
    Logger.minimumLogLevel(options.verbose ? LogLevel.Debug : LogLevel.Info)
  )

const lineLogger = Logger.make(({ annotations, cause, date, logLevel, message }) => {
  const parts = Array.isArray(message) ? message : [message]
  const labels = [...annotations].map(([key, value]) => ` ${key}=${String(value)}`).join("")
  const text = `${parts.join(" ")}${Cause.isEmpty(cause) ? "" : ` ${Cause.pretty(cause)}`}${labels}`
  const stream = LogLevel.greaterThanEqual(logLevel, LogLevel.Warning) ? process.stderr : process.stdout
  stream.write(`${date.toISOString()} [${logLevel.label}] ${text.replace(/\p{Cc}/gu, " ")}\n`)
})
