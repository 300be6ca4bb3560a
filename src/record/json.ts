import { asToken, plainNumber, withTokens } from "./number.ts"
import { Undecodable } from "./undecodable.ts"
import { loneSurrogate } from "./utf8.ts"

/** Most arrays and objects inside one another. Schemas, `JSON.stringify` and PostgreSQL all recurse. */
const maxDepth = 256
const tooDeep = new Undecodable(`the JSON is nested deeper than ${maxDepth} levels`)
/** Above this size, building a deep value only to refuse it costs more than counting brackets first. */
const countBracketsFromChars = 256 * 1024

export const tooLarge: string = "the number is too large (beyond 1.8e308)"

/** The value of a JSON text, in which whole numbers beyond 2^53 are exact `bigint`s, or else an `Undecodable`. */
export const parseJson = (source: string): unknown => parseJsonWith(source, "large", plainNumber)

/**
 * As `parseJson`, but `revive` makes the value of some numbers from their text: those beyond 2^53, or all of which a
 * double may not keep every digit. In the second case it also gets those that are too large for a double.
 */
export const parseJsonWith = (source: string, which: "large" | "inexact", revive: Revive): unknown => {
  const text = source.charCodeAt(0) === 0xfeff ? source.slice(1) : source
  if (text.length > countBracketsFromChars && opensTooDeep(text)) return tooDeep
  let value: unknown
  try {
    value = JSON.parse(text)
  } catch (error) {
    if (text.trim() === "") return new Undecodable("the record is empty; expected JSON")
    if (opensTooDeep(text)) return tooDeep
    return new Undecodable(`invalid JSON: ${error instanceof Error ? error.message : error}`)
  }
  // Text that came from UTF-8 can spell a lone surrogate only as an escape.
  const finding = inspect(value, 0, text.includes("\\u"), which === "large")
  if (finding === "deep") return tooDeep
  if (typeof finding === "object") return new Undecodable(finding.reason, finding.path)
  if (finding === "exact" && (which === "large" || !MAY_BE_INEXACT.test(text))) return value
  // Node 20 does not give a reviver the text of a number, so those are read a second time, as strings.
  const quoted = quoteNumbers(text, which === "large" ? isLarge : isInexact)
  return quoted === undefined ? value : restoreNumbers(value, JSON.parse(quoted), revive)
}

type Revive = (token: string) => unknown

const isLarge = (token: string): boolean => Math.abs(Number(token)) > Number.MAX_SAFE_INTEGER

/** A double keeps any 15 digits, but not their spelling. */
const isInexact = (token: string): boolean => token.length > 15 || String(Number(token)) !== token || isLarge(token)

/**
 * Spares most texts the search for such a token. It looks back from what may be a number's last digit for a trailing
 * zero, an exponent, many digits, minus zero, or a number so small that it would be written with an exponent.
 */
const MAY_BE_INEXACT = /\d(?![^\s,\]}])(?<=\.\d*0|e[-+]?\d+|[-.\d]{16}|-0|\.0{6}\d+)/i

type Finding = "exact" | "rounded" | "deep" | { readonly reason: string; readonly path: Array<string | number> }

const inspect = (value: unknown, depth: number, checkStrings: boolean, checkRange: boolean): Finding => {
  if (typeof value === "string") {
    return checkStrings && !value.isWellFormed() ? { reason: `the string ${loneSurrogate}`, path: [] } : "exact"
  }
  if (typeof value === "number") {
    if (Math.abs(value) <= Number.MAX_SAFE_INTEGER) return "exact"
    return checkRange && !Number.isFinite(value) ? { reason: tooLarge, path: [] } : "rounded"
  }
  if (!isContainer(value)) return "exact"
  if (depth === maxDepth) return "deep"
  let result: Finding = "exact"
  if (Array.isArray(value)) {
    for (let index = 0; index < value.length; index++) {
      const finding = inspect(value[index], depth + 1, checkStrings, checkRange)
      if (finding === "rounded") result = finding
      else if (finding !== "exact") return under(index, finding)
    }
    return result
  }
  for (const key in value) {
    if (checkStrings && !key.isWellFormed()) return { reason: `the key ${loneSurrogate}`, path: [key] }
    const finding = inspect(value[key], depth + 1, checkStrings, checkRange)
    if (finding === "rounded") result = finding
    else if (finding !== "exact") return under(key, finding)
  }
  return result
}

const under = (key: string | number, finding: Finding): Finding => {
  if (typeof finding === "object") finding.path.unshift(key)
  return finding
}

const isContainer = (value: unknown): value is Record<string, unknown> => typeof value === "object" && value !== null

/** The index of the quote that closes the string opened at `start`, or the end of the text. */
const endOfString = (text: string, start: number): number => {
  for (let end = text.indexOf('"', start + 1); end !== -1; end = text.indexOf('"', end + 1)) {
    let backslashes = 0
    while (text[end - backslashes - 1] === "\\") backslashes++
    if (backslashes % 2 === 0) return end
  }
  return text.length
}

const opensTooDeep = (text: string): boolean => {
  let depth = 0
  for (let index = 0; index < text.length && depth <= maxDepth; index++) {
    const character = text[index]
    if (character === '"') index = endOfString(text, index)
    else if (character === "[" || character === "{") depth++
    else if (character === "]" || character === "}") depth--
  }
  return depth > maxDepth
}

const code = { quote: 34, plus: 43, minus: 45, dot: 46, zero: 48, nine: 57, upperE: 69, lowerE: 101 } as const

const startsNumber = (next: number): boolean => (next >= code.zero && next <= code.nine) || next === code.minus

const continuesNumber = (next: number): boolean =>
  startsNumber(next) || next === code.dot || next === code.lowerE || next === code.upperE || next === code.plus

/** A valid JSON text with the chosen numbers as strings, unless it has none of them. */
const quoteNumbers = (text: string, isChosen: (token: string) => boolean): string | undefined => {
  let quoted = ""
  let copied = 0
  for (let at = 0; at < text.length; at++) {
    const next = text.charCodeAt(at)
    if (next === code.quote) at = endOfString(text, at)
    else if (startsNumber(next)) {
      const start = at
      while (continuesNumber(text.charCodeAt(at + 1))) at++
      const token = text.slice(start, at + 1)
      if (!isChosen(token)) continue
      quoted += `${text.slice(copied, start)}"${token}"`
      copied = at + 1
    }
  }
  return copied === 0 ? undefined : quoted + text.slice(copied)
}

/** The two trees have one shape, so a number in the first with a string in the second was chosen. */
const restoreNumbers = (value: unknown, quoted: unknown, revive: Revive): unknown => {
  if (typeof value === "number" && typeof quoted === "string") return revive(quoted)
  if (isContainer(value) && isContainer(quoted)) {
    for (const key of Object.keys(value)) value[key] = restoreNumbers(value[key], quoted[key], revive)
  }
  return value
}

const stringifyWith = (value: unknown, tokenFor: (value: unknown) => string | undefined): string | undefined =>
  withTokens(() =>
    JSON.stringify(value, (_key, item: unknown) => {
      const token = tokenFor(item)
      return token === undefined ? item : asToken(token)
    })
  )

const maxBareDigits = 2 ** 20

/**
 * Gives the `bigint`s of one text their tokens. A record's `1e308` is 309 digits, so a list of them would grow fiftyfold.
 * Once a text has very many digits, long runs of zeros therefore become exponents again.
 */
const makeBigintWriter = (): ((value: unknown) => string | undefined) => {
  let written = 0
  return (value) => {
    if (typeof value !== "bigint") return undefined
    const digits = String(value)
    written += digits.length
    if (written <= maxBareDigits) return digits
    let end = digits.length
    while (digits[end - 1] === "0") end--
    return digits.length - end < 16 ? digits : `${digits.slice(0, end)}e${digits.length - end}`
  }
}

/** `JSON.stringify`, but a `bigint` or an `ExactNumber` is written as its digits. Throws on a circular value. */
export const stringifyJson = (value: unknown): string | undefined => {
  try {
    return withTokens(() => JSON.stringify(value))
  } catch {
    return stringifyWith(value, makeBigintWriter())
  }
}

/** A JSON text that a payload reads back as the same value. Throws if there is none. */
export const stringifyRecord = (value: unknown): string => {
  const bigintToken = makeBigintWriter()
  const text = stringifyWith(value, (item) => {
    if (typeof item !== "number" || Math.abs(item) <= Number.MAX_SAFE_INTEGER) return bigintToken(item)
    if (!Number.isFinite(item)) throw new Error(`JSON cannot hold ${item}`)
    // As bare digits, a large float would be taken for an integer that a double rounds.
    return item.toExponential()
  })
  if (text === undefined) throw new Error(`JSON cannot hold a value of type ${typeof value}`)
  const readBack = text.includes("\\ud") || opensTooDeep(text) ? parseJson(text) : undefined
  if (readBack instanceof Undecodable) throw new Error(readBack.message)
  return text
}
