import { bigint, boolean, integer, interval, jsonb, type PgColumnBuilderBase, varchar } from "drizzle-orm/pg-core"
import { normalizeVendor } from "../endless/vendors.ts"
import { InvalidEvent, Unstorable } from "./faults.ts"
import type { Value } from "./gvariant/value.ts"
import { toJson } from "./json.ts"

/** A kind of column, and how a part of a payload becomes its value. */
export interface Field {
  readonly column: () => PgColumnBuilderBase
  readonly read: (part: Value) => unknown
}

const [MAX_INT32, MAX_INT64] = [2 ** 31 - 1, 2n ** 63n - 1n]
const DAY_SECONDS = 86_400

export const text: Field = { column: () => varchar().notNull(), read: (part) => part.text }

export const vendor: Field = { ...text, read: (part) => normalizeVendor(part.text) }

export const texts: Field = {
  column: () => varchar().array().notNull(),
  read: (part) => {
    const items = toJson(part)
    if (Array.isArray(items) && items.every((item) => typeof item === "string")) return items
    throw new InvalidEvent(`it has a ${part.type.text} where a list of strings belongs`)
  }
}

/** Anything but a boolean reads as false, as GLib gives it to Azafea. */
export const flag: Field = { column: () => boolean().notNull(), read: (part) => part.basic === true }

export const int32: Field = {
  column: () => integer().notNull(),
  read: ({ number }) => {
    if (number > MAX_INT32) throw new Unstorable(`${number} is out of range for an integer column`)
    return number
  }
}

export const int64: Field = {
  column: () => bigint({ mode: "bigint" }).notNull(),
  read: (part) => (part.bigint > MAX_INT64 ? MAX_INT64 : part.bigint)
}

/** An interval keeps whole days apart, as Python does. */
export const seconds: Field = {
  column: () => interval().notNull(),
  read: ({ number }) => `${Math.floor(number / DAY_SECONDS)} days ${number % DAY_SECONDS} seconds`
}

export const json: Field = { column: () => jsonb().notNull(), read: toJson }

/** An array of `(sqd)` or `(sqds)`. */
export const processors: Field = {
  ...json,
  read: (part) =>
    part.children.map((processor) => {
      const [model, cores, max_frequency, flags] = processor.children.map(toJson)
      return { model, cores, max_frequency, ...(typeof flags === "string" && { flags: sortedWords(flags) }) }
    })
}

/** What Python takes for a word. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: it splits at those four separators too.
const WORD = /[^\p{White_Space}\x1c-\x1f]+/gu

/** Python sorts by code point, and JavaScript by UTF-16 unit. */
const sortedWords = (words: string): Array<string> =>
  [...new Set(words.match(WORD))].sort(
    /[\ud800-\udbff]/.test(words) ? (a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)) : undefined
  )
