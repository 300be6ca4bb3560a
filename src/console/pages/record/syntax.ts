import { isUtf8 } from "node:buffer"

/** Where a value stands in the text. */
export interface Span {
  readonly start: number
  readonly end: number
}

/** An item of an array, or a value of an object. `from` to `keyEnd` is its key with the quotes, and empty in an array. */
export interface Member extends Span {
  readonly from: number
  readonly keyEnd: number
}

/** Valid JSON, looked into only as far as it is asked, since a full tree of a large record costs too much. */
export interface JsonSource {
  readonly text: string
  readonly root: Span
  readonly members: (container: Span) => Iterable<Member>
}

const code = { quote: 34, comma: 44, colon: 58, bracket: 91, backslash: 92, brace: 123 } as const
/** `]` and `}` both come two places after their opening. */
const TO_CLOSING = 2
const INVALID = -1
const SCALAR = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][-+]?\d+)?|true|false|null/y
const ESCAPE = /\\(?:["\\/bfnrt]|u[\da-fA-F]{4})/y
const REMEMBER_FROM_CHARS = 1_024

/** How deep callers may look and still have each large container read only once. */
export const MAX_DEPTH = 40

const skipSpace = (text: string, start: number): number => {
  let at = start
  for (let next = text.charCodeAt(at); next === 32 || next === 10 || next === 13 || next === 9; ) {
    next = text.charCodeAt(++at)
  }
  return at
}

const skipMatch = (pattern: RegExp, text: string, start: number): number => {
  pattern.lastIndex = start
  return pattern.test(text) ? pattern.lastIndex : INVALID
}

const skipString = (text: string, start: number): number => {
  if (text.charCodeAt(start) !== code.quote) return INVALID
  for (let at = start + 1; at !== INVALID && at < text.length; ) {
    const next = text.charCodeAt(at)
    if (next === code.quote) return at + 1
    at = next === code.backslash ? skipMatch(ESCAPE, text, at) : next < 32 ? INVALID : at + 1
  }
  return INVALID
}

/** From the end of a key to the start of its value. */
const skipColon = (text: string, keyEnd: number): number => {
  if (keyEnd === INVALID) return INVALID
  const at = skipSpace(text, keyEnd)
  return text.charCodeAt(at) === code.colon ? skipSpace(text, at + 1) : INVALID
}

/** The end of the value at `start`. It does not recurse, and notes in `ends` where large containers end. */
const skipValue = (text: string, start: number, ends: Map<number, number>): number => {
  const open: Array<number> = []
  let at = start
  while (at !== INVALID) {
    const first = text.charCodeAt(at)
    const opens = first === code.bracket || first === code.brace
    if (opens) open.push(at++)
    else at = first === code.quote ? skipString(text, at) : skipMatch(SCALAR, text, at)
    for (let isEmpty = opens; at !== INVALID; isEmpty = false) {
      const inner = open.at(-1)
      if (inner === undefined) return at
      at = skipSpace(text, at)
      const opening = text.charCodeAt(inner)
      if (text.charCodeAt(at) === opening + TO_CLOSING) {
        at++
        open.pop()
        if (open.length <= MAX_DEPTH && at - inner >= REMEMBER_FROM_CHARS) ends.set(inner, at)
        continue
      }
      if (!isEmpty) {
        if (text.charCodeAt(at) !== code.comma) return INVALID
        at = skipSpace(text, at + 1)
      }
      if (opening === code.brace) at = skipColon(text, skipString(text, at))
      break
    }
  }
  return INVALID
}

/** Takes what `JSON.parse` takes, after a BOM if there is one. */
export const scanJson = (text: string): JsonSource | undefined => {
  const ends = new Map<number, number>()
  const start = skipSpace(text, text.startsWith("\ufeff") ? 1 : 0)
  const end = skipValue(text, start, ends)
  if (end === INVALID || skipSpace(text, end) !== text.length) return undefined
  function* members(container: Span): Iterable<Member> {
    const hasKeys = text[container.start] === "{"
    for (let from = skipSpace(text, container.start + 1); from < container.end - 1; ) {
      const keyEnd = hasKeys ? skipString(text, from) : from
      const start = hasKeys ? skipColon(text, keyEnd) : from
      const end = ends.get(start) ?? skipValue(text, start, ends)
      yield { from, keyEnd, start, end }
      from = skipSpace(text, skipSpace(text, end) + 1)
    }
  }
  return { text, root: { start, end }, members }
}

export const scanRecord = (bytes: Buffer): JsonSource | undefined =>
  isUtf8(bytes) ? scanJson(bytes.toString()) : undefined

export const keyOf = (text: string, { from, keyEnd }: Member): string => {
  const key = text.slice(from + 1, keyEnd - 1)
  return key.includes("\\") ? JSON.parse(`"${key}"`) : key
}

export type JsonType = "object" | "array" | "string" | "boolean" | "null" | "number"

const TYPES: Readonly<Record<string, JsonType>> = {
  "{": "object",
  "[": "array",
  '"': "string",
  t: "boolean",
  f: "boolean",
  n: "null"
}

export const typeAt = (text: string, start: number): JsonType => TYPES[text.charAt(start)] ?? "number"
