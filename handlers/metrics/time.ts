import { isDate } from "../endless/image.ts"

const NANOS_PER_SECOND = 1_000_000_000n

/** The time of a request by the sender's clock, if that is plausible: from 10 minutes before its receipt to 1 s after. */
export const requestNanos = (sentNanos: bigint, receivedNanos: bigint): bigint => {
  const gap = receivedNanos - sentNanos
  return gap >= -NANOS_PER_SECOND && gap <= 600n * NANOS_PER_SECOND ? sentNanos : receivedNanos
}

/** Azafea goes by way of a double of seconds, which can cost a microsecond. Its rows are matched to that. */
export const eventTime = (nanos: bigint): string => {
  // One rounding, as in Python's division of integers.
  const seconds = Number(`${nanos}e-9`)
  const whole = Math.trunc(seconds)
  const micros = roundToEven((seconds - whole) * 1e6)
  const carry = Math.floor(micros / 1e6)
  return formatTime(whole + carry, micros - carry * 1e6)
}

const roundToEven = (value: number): number =>
  Math.abs(value % 1) === 0.5 ? 2 * Math.round(value / 2) : Math.round(value)

export const receiptTime = (micros: bigint): string =>
  formatTime(Number(micros / 1_000_000n), Number(micros % 1_000_000n))

const formatTime = (seconds: number, micros: number): string =>
  `${new Date(seconds * 1000).toISOString().slice(0, 20)}${String(micros).padStart(6, "0")}Z`

const DAY = /^(\d{4})(-?)(\d\d)\2(\d\d)$/
const MONTH = /^(\d{4})(-)(\d\d?)$/
const WEEK = /^(\d{4})(-?)W(\d\d)(?:\2([1-7]))?$/

/** The first day of a period: an ISO date, by month or by week, or a year and a month. Undefined for anything else. */
export const periodStart = (text: string): string | undefined => {
  const [, year, , month = "", day = "01"] = DAY.exec(text) ?? MONTH.exec(text) ?? []
  if (year === undefined) return dayOfWeek(text)
  return isDate(Number(year), Number(month), Number(day)) ? `${year}-${month.padStart(2, "0")}-${day}` : undefined
}

const DAY_MS = 86_400_000

/** A year's first week has its 4 January, and each week belongs to the year of its Thursday. */
const dayOfWeek = (text: string): string | undefined => {
  const [, year, , week, weekday = "1"] = WEEK.exec(text) ?? []
  if (year === undefined) return undefined
  const fourth = new Date(`${year}-01-04`)
  const dateOf = (day: number) => {
    const days = (Number(week) - 1) * 7 + day - (fourth.getUTCDay() || 7)
    return new Date(fourth.getTime() + days * DAY_MS).toJSON().slice(0, 10)
  }
  return year !== "0000" && dateOf(4).startsWith(year) ? periodStart(dateOf(Number(weekday))) : undefined
}
