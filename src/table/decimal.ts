/** The numbers that the functions here take. */
export const DECIMAL: RegExp = /^-?\d{1,100}(\.\d{1,100})?$/

const scaleOf = (text: string): number => {
  const point = text.indexOf(".")
  return point === -1 ? 0 : text.length - point - 1
}

const toUnits = (text: string, scale: number): bigint =>
  BigInt(text.replace(".", "") + "0".repeat(scale - scaleOf(text)))

const fromUnits = (units: bigint, scale: number): string => {
  if (scale === 0) return String(units)
  const digits = String(units < 0n ? -units : units).padStart(scale + 1, "0")
  return `${units < 0n ? "-" : ""}${digits.slice(0, -scale)}.${digits.slice(-scale)}`
}

/** As `numeric` adds: exactly, and with the larger of the two scales. */
export const addDecimals = (a: string, b: string): string => {
  const scale = Math.max(scaleOf(a), scaleOf(b))
  return fromUnits(toUnits(a, scale) + toUnits(b, scale), scale)
}

/** As `numeric` rounds: half away from zero. */
export const toScale = (text: string, scale: number): string => {
  const own = scaleOf(text)
  if (own <= scale) return fromUnits(toUnits(text, scale), scale)
  const [units, step] = [toUnits(text, own), 10n ** BigInt(own - scale)]
  return fromUnits((units + (units < 0n ? -step : step) / 2n) / step, scale)
}
