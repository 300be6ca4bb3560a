// The texts that JavaScript gives numbers and Dates, without the calls into the runtime that make those slow.

const GROUPS = Array.from({ length: 1000 }, (_, number) => String(number).padStart(3, "0"))
const LAST_GROUPS = GROUPS.map((digits) => digits.replace(/0+$/, ""))

/** What `String` gives. */
export const formatNumber = (value: number): string => {
  const size = Math.abs(value)
  const millionths = Math.round(size * 1e6)
  // No two decimals of up to 15 digits have the same double, so one that gives it back is its shortest.
  if (size >= 1e9 || millionths / 1e6 !== size) return String(value)
  const whole = Math.floor(size) | 0
  const fraction = (millionths - whole * 1e6) | 0
  if (fraction === 0) return String(value | 0)
  const [first, second] = [(fraction / 1000) | 0, fraction % 1000]
  const digits = second === 0 ? LAST_GROUPS[first] : `${GROUPS[first]}${LAST_GROUPS[second]}`
  return `${value < 0 ? "-" : ""}${whole}.${digits}`
}

const [ZERO, DASH, DOT, COLON, T, Z] = [0x30, 0x2d, 0x2e, 0x3a, 0x54, 0x5a]

const digit = (number: number, place: number): number => ZERO + (((number / place) | 0) % 10)

/** What `toISOString` gives, for the years 1 to 9999. */
export const formatDate = (date: Date): string | undefined => {
  const year = date.getUTCFullYear()
  if (!(year >= 1 && year <= 9999)) return undefined
  const month = date.getUTCMonth() + 1
  const day = date.getUTCDate()
  const hour = date.getUTCHours()
  const minute = date.getUTCMinutes()
  const second = date.getUTCSeconds()
  const ms = date.getUTCMilliseconds()
  // biome-ignore format: a line for each part
  return String.fromCharCode(
    digit(year, 1000), digit(year, 100), digit(year, 10), digit(year, 1), DASH,
    digit(month, 10), digit(month, 1), DASH,
    digit(day, 10), digit(day, 1), T,
    digit(hour, 10), digit(hour, 1), COLON,
    digit(minute, 10), digit(minute, 1), COLON,
    digit(second, 10), digit(second, 1), DOT,
    digit(ms, 100), digit(ms, 10), digit(ms, 1), Z
  )
}
