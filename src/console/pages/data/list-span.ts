import * as Effect from "effect/Effect"
import { quoteText } from "../../../model/value.ts"
import { fromSlug } from "../../core/slug.ts"
import { literal, type Read } from "./list-read.ts"

/** The least and the greatest value that a filter's text stands for, as SQL. For most types they are the same. */
export interface Span {
  readonly first: string
  readonly last: string
}

const HAS_DATE = /^(date|timestamp with(out)? time zone)$/
const HAS_CLOCK = /^(time without|timestamp with(out)?) time zone$/

/** PostgreSQL reads neither a year nor a month alone. */
const YEAR_OR_MONTH = /^\d{4}(-\d\d?)?$/

/** A day in another zone than UTC, where it may have 23 or 25 hours. */
const ZONED_DAY = /^(\d{4}-\d\d-\d\d)\s+([+-]\d[\d:]*|[a-z][a-z_/-]*)$/i

/** A zone's offset looks like a time, but has a sign. */
const CLOCK = /(?<![+\-\d:])\d+:\d+(:\d+)?(\.\d+)?/

/** The last unit that a time was typed to. `printed` is how PostgreSQL read it, which settles `today` and `now`. */
const unitOf = (text: string, printed: string): string | undefined => {
  const [clock, seconds, fraction] = CLOCK.exec(text) ?? []
  if (clock === undefined) return printed.includes(" 00:00:00") ? "day" : undefined
  if (fraction !== undefined) return undefined
  return seconds === undefined ? "minute" : "second"
}

/** Reads a filter's text as its column's type, or fails with what PostgreSQL says of it. A day is all of that day. */
export const readSpan = (read: Read, type: string, typed: string): Effect.Effect<Span, unknown> =>
  Effect.gen(function* () {
    const text = typed.trim()
    const period = HAS_DATE.test(type) && YEAR_OR_MONTH.test(text) ? (text.includes("-") ? "month" : "year") : undefined
    const start = period ? text + (period === "year" ? "-01-01" : "-01") : typed
    const first = literal(type === "uuid" ? (fromSlug(text) ?? text) : start, type)
    const [row] = yield* read(`SELECT ${first}::text`, "typed text")
    const [, day, zone] = (type === "timestamp with time zone" && ZONED_DAY.exec(text)) || []
    if (day !== undefined) {
      const nextDay = `CAST((${literal(day, "date")} + 1) || ${quoteText(` ${zone}`)} AS ${type})`
      return { first, last: `(${nextDay} - interval '1 microsecond')` }
    }
    const unit = period ?? (HAS_CLOCK.test(type) ? unitOf(text, row?.[0] ?? "") : undefined)
    if (unit === undefined) return { first, last: first }
    // A time of day wraps around after 24:00.
    const last = `greatest(${first}, ${first} + interval '1 ${unit} -1 microsecond')`
    yield* read(`SELECT ${last}`, "typed text")
    return { first, last }
  })
