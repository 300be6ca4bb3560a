import { randomUUID } from "node:crypto"
import { Undecodable } from "./undecodable.ts"
import { loneSurrogate } from "./utf8.ts"

/** Most arrays and objects inside one another. Schemas, `JSON.stringify` and PostgreSQL all recurse. */
const maxDepth = 256
const tooDeep = new Undecodable(`the JSON is nested deeper than ${maxDepth} levels`)
/** Above this size, building a deep value only to refuse it costs more than counting brackets first. */
const countBracketsFromChars = 256 * 1024

/** The value of a JSON text, in which integers beyond 2^53 are exact `bigint`s, or else an `Undecodable`. */
export const parseJson = (source: string): unknown => {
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
  const finding = inspect(value, 0, text.includes("\\u"))
  if (finding === "exact") return value
  if (finding === "rounded") return restoreIntegers(value, JSON.parse(quoteLongIntegers(text)))
  return finding === "deep" ? tooDeep : new Undecodable(finding.reason, finding.path)
}

type Finding = "exact" | "rounded" | "deep" | { readonly reason: string; readonly path: Array<string | number> }

const inspect = (value: unknown, depth: number, checkStrings: boolean): Finding => {
  if (typeof value === "string") {
    return checkStrings && !value.isWellFormed() ? { reason: `the string ${loneSurrogate}`, path: [] } : "exact"
  }
  if (typeof value === "number") {
    if (Math.abs(value) <= Number.MAX_SAFE_INTEGER) return "exact"
    return Number.isFinite(value) ? "rounded" : { reason: "the number is too large (beyond 1.8e308)", path: [] }
  }
  if (!isContainer(value)) return "exact"
  if (depth === maxDepth) return "deep"
  let result: Finding = "exact"
  if (Array.isArray(value)) {
    for (let index = 0; index < value.length; index++) {
      const finding = inspect(value[index], depth + 1, checkStrings)
      if (finding === "rounded") result = finding
      else if (finding !== "exact") return under(index, finding)
    }
    return result
  }
  for (const key in value) {
    if (checkStrings && !key.isWellFormed()) return { reason: `the key ${loneSurrogate}`, path: [key] }
    const finding = inspect(value[key], depth + 1, checkStrings)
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

/** Turns every integer of 16 digits or more in a valid JSON text into a string. */
const quoteLongIntegers = (text: string): string => {
  const tokens = /"|[-\d][-+.\deE]*/g
  let quoted = ""
  let copied = 0
  for (let match = tokens.exec(text); match !== null; match = tokens.exec(text)) {
    const token = match[0]
    if (token === '"') tokens.lastIndex = endOfString(text, match.index) + 1
    else if (token.length >= 16 && !/[.eE]/.test(token)) {
      quoted += `${text.slice(copied, match.index)}"${token}"`
      copied = tokens.lastIndex
    }
  }
  return quoted + text.slice(copied)
}

/** The two trees have one shape, so a number in the first with a string in the second was a long integer. */
const restoreIntegers = (value: unknown, quoted: unknown): unknown => {
  if (typeof value === "number" && typeof quoted === "string" && !Number.isSafeInteger(value)) return BigInt(quoted)
  if (isContainer(value) && isContainer(quoted)) {
    for (const key of Object.keys(value)) value[key] = restoreIntegers(value[key], quoted[key])
  }
  return value
}

// JSON.stringify cannot write raw tokens on Node 20. They travel as strings behind a mark that never leaves this file.
const mark = randomUUID()
const markedTokens = new RegExp(`"${mark}([^"]+)"`, "g")

const stringifyWith = (value: unknown, tokenFor: (value: unknown) => string | undefined): string | undefined => {
  const text: string | undefined = JSON.stringify(value, (_key, item: unknown) => {
    const token = tokenFor(item)
    return token === undefined ? item : mark + token
  })
  return text?.replace(markedTokens, "$1")
}

const bigintToken = (value: unknown): string | undefined => (typeof value === "bigint" ? String(value) : undefined)

/** `JSON.stringify`, but a `bigint` is written as its exact digits. Throws, as that does, on a circular value. */
export const stringifyJson = (value: unknown): string | undefined => {
  try {
    return JSON.stringify(value)
  } catch {
    return stringifyWith(value, bigintToken)
  }
}

/** A JSON text that `parseJson` reads back as the same value. Throws if there is none. */
export const stringifyRecord = (value: unknown): string => {
  const text = stringifyWith(value, (item) => {
    if (typeof item !== "number" || Math.abs(item) <= Number.MAX_SAFE_INTEGER) return bigintToken(item)
    if (!Number.isFinite(item)) throw new Error(`JSON cannot hold ${item}`)
    // As bare digits, a large float would come back as a bigint.
    return item.toExponential()
  })
  if (text === undefined) throw new Error(`JSON cannot hold a value of type ${typeof value}`)
  const readBack = text.includes("\\ud") || opensTooDeep(text) ? parseJson(text) : undefined
  if (readBack instanceof Undecodable) throw new Error(readBack.message)
  return text
}
