import { inspect } from "node:util"
import * as Cause from "effect/Cause"
import * as Logger from "effect/Logger"
import type * as LogLevel from "effect/LogLevel"

/** One log call, as plain data. Its text is as the caller gave it, so whatever shows it must escape it. */
export interface LogEntry {
  /** ISO 8601. */
  readonly time: string
  readonly level: Lowercase<LogLevel.LogLevel["label"]>
  readonly message: string
  readonly annotations: Readonly<Record<string, Json>>
}

export type Json = string | number | boolean | null | ReadonlyArray<Json> | { readonly [key: string]: Json }

/** A logger that hands each entry to `take`. */
export const entryLogger = (take: (entry: LogEntry) => void): Logger.Logger<unknown, void> =>
  Logger.make(({ annotations, cause, date, logLevel, message, spans }) => {
    const words = (Array.isArray(message) ? message : [message]).map(showPart).join(" ")
    const trace = Cause.isEmpty(cause) ? "" : orUnprintable(() => Cause.pretty(cause, { renderErrorCause: true }))
    const fields = [
      ...[...annotations].map(([key, value]) => [key, toJson(value)] as const),
      ...[...spans].map(({ label, startTime }) => [`${label}_ms`, date.getTime() - startTime] as const)
    ]
    take({
      time: date.toISOString(),
      // `toLowerCase` is typed as giving any string.
      level: logLevel.label.toLowerCase() as LogEntry["level"],
      message: [words, trace].filter(Boolean).join("\n"),
      annotations: Object.fromEntries(fields.sort(([a], [b]) => rank(a) - rank(b) || (a < b ? -1 : 1)))
    })
  })

const rank = (key: string): number => (key === "worker" ? 0 : key === "queue" ? 1 : 2)

/** Any value, as Node would print it. It never throws. */
export const showValue = (value: unknown): string => orUnprintable(() => inspect(value, { depth: 8, breakLength: 100 }))

const showPart = (part: unknown): string => (typeof part === "string" ? part : showValue(part))

/** A getter or a custom `inspect` may throw, and logging must not fail a record. */
const orUnprintable = (show: () => string): string => {
  try {
    return show()
  } catch {
    return "[unprintable]"
  }
}

/** What JSON cannot hold becomes text. A bigint does too, since most readers would round it as a number. */
const toJson = (value: unknown): Json => {
  const ancestors: Array<unknown> = []
  function replace(this: unknown, _key: string, inner: unknown): unknown {
    if (typeof inner === "bigint" || (typeof inner === "number" && !Number.isFinite(inner))) return String(inner)
    if (typeof inner !== "object" || inner === null) return inner
    if (inner instanceof Error || inner instanceof Map || inner instanceof Set) return showValue(inner)
    ancestors.length = ancestors.indexOf(this) + 1
    if (ancestors.includes(inner)) return "[Circular]"
    ancestors.push(inner)
    return inner
  }
  try {
    return JSON.parse(JSON.stringify(value, replace))
  } catch {
    return showValue(value)
  }
}
