export type JsonObject = Readonly<Record<string, unknown>>

// Strings are matched so that their contents are skipped. The last quote is optional, or an open string is rescanned.
const STRING = String.raw`"[^"\\]*(?:\\[^][^"\\]*)*"?`
const CONSTANTS = new RegExp(`${STRING}|NaN|-?Infinity`, "g")
const NUMBERS = new RegExp(String.raw`${STRING}|NaN|-?Infinity|-?\d[\d.eE+-]*`, "g")

/** Parses JSON as Python does, except that `NaN` and both infinities all give `Infinity`. Throws `SyntaxError`. */
export const parseJson = (source: string): unknown => {
  try {
    return JSON.parse(source)
  } catch {
    // The spaces keep `-NaN` and `1NaN` invalid.
    return JSON.parse(source.replace(CONSTANTS, (token) => (token.startsWith('"') ? token : " 1e999 ")))
  }
}

/** An object that `parseJson` took, with each number as the string that was sent: `6` and `6.0` are different text. */
export const parseSpellings = (source: string): JsonObject =>
  JSON.parse(source.replace(NUMBERS, (token) => (token.startsWith('"') ? token : `"${token}"`)))
