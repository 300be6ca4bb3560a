import * as DateTime from "effect/DateTime"
import * as Duration from "effect/Duration"
import * as Option from "effect/Option"

/** When a record is to reach its queue, at the earliest. */
export type When =
  | {
      /** Counted from the commit. A number is milliseconds. */
      readonly delay: Duration.DurationInput
      readonly at?: undefined
    }
  | {
      /** A time that has passed means now. A number is milliseconds since 1970. */
      readonly at: Date | DateTime.DateTime | number
      readonly delay?: undefined
    }

/** `When`, in whole milliseconds, as it is stored. */
export type Due = { readonly delayMs: number } | { readonly atMs: number }

/** The end of the year 9999. */
const LATEST_MS = 253_402_300_799_999

/** Nothing if the record is to go at once. Throws, since handlers load with no type check. */
export const dueOf = (caller: string, when: When | undefined): Due | undefined => {
  if (when === undefined || when === null) return undefined
  if (typeof when !== "object" || isBareTime(when))
    throw new TypeError(`${caller} takes its time as { delay } or { at }, such as { delay: "3 days" }`)
  const { delay, at } = when
  if (delay !== undefined && at !== undefined) throw new TypeError(`${caller} takes \`delay\` or \`at\`, not both`)
  if (delay !== undefined) return { delayMs: delayMsOf(caller, delay) }
  return at === undefined ? undefined : { atMs: atMsOf(caller, at) }
}

const isBareTime = (value: object): boolean =>
  value instanceof Date || Array.isArray(value) || Duration.isDuration(value) || DateTime.isDateTime(value)

const delayMsOf = (caller: string, delay: Duration.DurationInput): number => {
  // Effect reads NaN as no delay at all.
  const ms = [delay].flat().some(Number.isNaN)
    ? undefined
    : Option.getOrUndefined(Duration.decodeUnknown(delay))?.pipe(Duration.toMillis)
  if (ms !== undefined && ms <= LATEST_MS - Date.now()) return Math.ceil(ms)
  throw new TypeError(`\`delay\` in ${caller} must be a finite duration, such as "3 days", not ${show(delay)}`)
}

const atMsOf = (caller: string, at: Date | DateTime.DateTime | number): number => {
  const ms: unknown = DateTime.isDateTime(at) ? DateTime.toEpochMillis(at) : at instanceof Date ? at.getTime() : at
  if (typeof ms === "number" && Number.isFinite(ms) && ms <= LATEST_MS) return Math.max(0, Math.ceil(ms))
  throw new TypeError(`\`at\` in ${caller} must be a valid Date or DateTime before the year 10000, not ${show(at)}`)
}

const show = (value: unknown): string => (typeof value === "string" ? JSON.stringify(value) : String(value))
