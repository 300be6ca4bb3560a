import { normalizeTimestamp } from "../../payload/timestamp.ts"

/** What one value is, as far as the choice of its column goes. */
export type Kind =
  | "null"
  | "boolean"
  | "small integer"
  | "safe integer"
  | "64-bit integer"
  | "huge integer"
  | "decimal"
  | "float"
  | "timestamp"
  | "local time"
  | "date"
  | "other date"
  | "text"
  | "nested"
  | "NUL"

export const datePattern: RegExp = /^\d{4}-\d\d-\d\d$/
export const localTimePattern: RegExp = /^\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?$/

/** Half of what `integer` holds, so that a counter or a Unix time near its end gets a `bigint`. */
const smallIntegerBound = 1e9

/** `fraction` is the value as the record spells it, if that is a number with a point or an exponent. */
export const kindOf = (value: unknown, fraction: string | undefined): Kind => {
  if (value === null) return "null"
  if (typeof value === "boolean") return "boolean"
  if (typeof value === "bigint") return BigInt.asIntN(64, value) === value ? "64-bit integer" : "huge integer"
  if (typeof value !== "number") return holdsNul(value) ? "NUL" : typeof value === "string" ? textKind(value) : "nested"
  if (fraction !== undefined) return /^-?\d{1,11}\.\d{1,4}$/.test(fraction) ? "decimal" : "float"
  return Math.abs(value) < smallIntegerBound ? "small integer" : "safe integer"
}

const holdsNul = (value: unknown): boolean => {
  if (typeof value === "string") return value.includes("\0")
  return typeof value === "object" && value !== null && Object.entries(value).some((pair) => pair.some(holdsNul))
}

const isTimestamp = (text: string): boolean => typeof normalizeTimestamp(text) === "string"

const textKind = (text: string): Kind => {
  if (!/^(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3\d{4})([T ,]|$)/i.test(text)) return "text"
  if (isTimestamp(text)) return "timestamp"
  if (datePattern.test(text) && isTimestamp(`${text}T00:00Z`)) return "date"
  const isLocal = localTimePattern.test(text) && isTimestamp(`${text}Z`) && !text.startsWith(":60", 16)
  return isLocal ? "local time" : "other date"
}

/** Whether PostgreSQL holds this time as it is: it has neither leap seconds nor digits beyond microseconds. */
export const isExactTime = (text: string): boolean => !/^.{16}:(60|\d\d[.,]\d{6}0*[1-9])/.test(text)
