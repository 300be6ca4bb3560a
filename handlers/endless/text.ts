/**
 * The text that Azafea stores for a JSON value, which Python wrote as SQL and PostgreSQL cast to `varchar`.
 * `spelling` is the same value with its numbers as they were sent. Undefined for a value that has no text.
 */
export const castToText = (value: unknown, spelling: unknown): string | undefined => {
  if (typeof value === "boolean") return String(value)
  if (typeof value === "number") return numberText(String(spelling))
  if (!Array.isArray(value) || !Array.isArray(spelling)) return undefined
  const kinds = new Set(value.filter((element) => element !== null).map((element) => typeof element))
  if (kinds.size > 1 || kinds.has("object")) return undefined
  return `{${value.map((element, index) => elementText(element, String(spelling[index]))).join(",")}}`
}

const elementText = (element: unknown, spelling: string): string => {
  if (element === null) return "NULL"
  if (typeof element === "boolean") return element ? "t" : "f"
  if (typeof element === "number") return numberText(spelling)
  return /^$|^null$|[{},"\\ \t\n\r\v\f]/i.test(spelling) ? `"${spelling.replace(/["\\]/g, "\\$&")}"` : spelling
}

/** An integer is exact. Any other number is Python's shortest form of the double, read as a `numeric`. */
const numberText = (spelling: string): string => {
  if (/^-?\d+$/.test(spelling)) return spelling === "-0" ? "0" : spelling
  const value = Number(spelling)
  if (!Number.isFinite(value)) return String(value)
  const [mantissa = "", exponent] = Math.abs(value).toExponential().split("e")
  const digits = mantissa.replace(".", "")
  const point = Number(exponent) + 1
  const sign = value < 0 ? "-" : ""
  if (point <= 0) return `${sign}0.${"0".repeat(-point)}${digits}`
  if (point < digits.length) return `${sign}${digits.slice(0, point)}.${digits.slice(point)}`
  // From 1e16 on, Python writes an exponent in place of ".0".
  return `${sign}${digits.padEnd(point, "0")}${point <= 16 ? ".0" : ""}`
}
