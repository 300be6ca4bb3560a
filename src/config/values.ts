import * as Either from "effect/Either"
import { parseExpression } from "../cron/expression.ts"
import { zoneNamed } from "../cron/zone.ts"
import { nearest } from "./nearest.ts"

/** Checks a TOML value, in which integers are bigints. A reason never quotes the value, which may be a secret. */
export type Reader<A> = (value: unknown) => Either.Either<A, string>

export type Table = Readonly<Record<string, unknown>>

export const isTable = (value: unknown): value is Table =>
  typeof value === "object" && value !== null && !Array.isArray(value) && !(value instanceof Date)

const typeOf = (value: unknown): string => {
  if (typeof value === "bigint") return "an integer"
  if (typeof value === "number") return "a float"
  if (typeof value !== "object") return `a ${typeof value}`
  return isTable(value) ? "a table" : Array.isArray(value) ? "an array" : "a date or time"
}

const wrongType = (expected: string, value: unknown): Either.Either<never, string> =>
  Either.left(`must be ${expected}, not ${typeOf(value)}`)

export const table: Reader<Table> = (value) => (isTable(value) ? Either.right(value) : wrongType("a table", value))

export const boolean: Reader<boolean> = (value) =>
  typeof value === "boolean" ? Either.right(value) : wrongType("true or false", value)

/** Also the spellings that Azafea's validator, pydantic, takes for a boolean. */
export const looseBoolean: Reader<boolean> = (value) => {
  const spelling = typeof value === "object" ? "" : String(value)
  if (/^(1|t|true|y|yes|on)$/i.test(spelling)) return Either.right(true)
  return /^(0|f|false|n|no|off)$/i.test(spelling) ? Either.right(false) : Either.left("must be true or false")
}

export const string: Reader<string> = (value) =>
  typeof value === "string" ? Either.right(value) : wrongType("a string in quotes", value)

export const nonEmptyString: Reader<string> = (value) =>
  value === "" ? Either.left("must not be empty") : string(value)

/** Messages name the host, so a URL in its place, with its password, is refused. */
export const host: Reader<string> = (value) =>
  Either.filterOrLeft(
    nonEmptyString(value),
    (text) => text.startsWith("/") || !/:\/\/|[@,]/.test(text),
    () => "must be a single host name or address. A URL goes in the key url"
  )

export const integer =
  (least: number, most = 2 ** 31 - 1): Reader<number> =>
  (value) => {
    if (typeof value !== "bigint") return wrongType("an integer", value)
    if (value < least) return Either.left(`must be at least ${least}`)
    return value > most ? Either.left(`must be at most ${most}`) : Either.right(Number(value))
  }

export const positiveNumber: Reader<number> = (value) => {
  if (typeof value !== "number" && typeof value !== "bigint") return wrongType("a number", value)
  return value > 0 && value < 1e12 ? Either.right(Number(value)) : Either.left("must be above 0, and finite")
}

// Node fires a timer of more than 2^31 milliseconds at once.
const maxSeconds = 1_000_000

const secondsBetween =
  (least: number, most: number): Reader<number> =>
  (value) => {
    if (typeof value !== "number" && typeof value !== "bigint") return wrongType("a number of seconds", value)
    if (!(value >= 0)) return Either.left("must be a positive number of seconds")
    if (value < least) return Either.left(`must be at least ${least}`)
    return value > most ? Either.left(`must be at most ${most}`) : Either.right(Number(value))
  }

export const seconds: Reader<number> = secondsBetween(0, maxSeconds)

export const positiveSeconds: Reader<number> = secondsBetween(0.001, maxSeconds)

/** For a time that no timer waits out. */
export const longSeconds: Reader<number> = secondsBetween(0.001, 10_000_000_000)

export const oneOf =
  <const Word extends string>(...words: ReadonlyArray<Word>): Reader<Word> =>
  (value) =>
    Either.fromNullable(
      words.find((word) => word === value),
      () => `must be "${words.join('" or "')}"`
    )

/** Integers pass too, since Azafea's manual shows `connect_timeout = 3`. */
export const stringTable: Reader<Readonly<Record<string, string>>> = (value) =>
  Either.flatMap(table(value), (entries) => {
    const pairs = Object.entries(entries)
    const wrong = pairs.filter(([, entry]) => typeof entry !== "string" && typeof entry !== "bigint")
    return wrong.length > 0
      ? Either.left(wrong.map(([name, entry]) => `${name} must be a string, not ${typeOf(entry)}`).join("; "))
      : Either.right(Object.fromEntries(pairs.map(([name, entry]) => [name, String(entry)])))
  })

/** Takes "host:port" or "[IPv6]:port" apart. */
export const splitAddress = (address: string): { readonly host: string; readonly port: number } | undefined => {
  const [, bracketed, host = bracketed, port] = /^(?:\[([\da-f:.]+)\]|([\w.-]+)):(\d{1,5})$/i.exec(address) ?? []
  return host === undefined || Number(port) < 1 || Number(port) > 65535 ? undefined : { host, port: Number(port) }
}

export const addresses: Reader<ReadonlyArray<string>> = (value) =>
  Array.isArray(value) &&
  value.length > 0 &&
  value.every((it) => typeof it === "string" && splitAddress(it) !== undefined)
    ? Either.right(value)
    : Either.left('must be a list of "host:port", such as ["redis-1:6379", "redis-2:6379"]')

export const cronExpression: Reader<string> = (value) =>
  Either.flatMap(string(value), (text) => Either.map(parseExpression(text), () => text))

/** Node reads "BST" as Bangladesh and "EST" as having no summer time, and only some of its versions take an offset. */
const MISLEADING = /^(?!UTC|GMT)[a-z]{3}$|^[+-]/i

export const timeZone: Reader<string> = (value) =>
  Either.flatMap(nonEmptyString(value), (name) => {
    const fix = 'Give a name from the IANA database, such as "Europe/Berlin" or "UTC"'
    if (MISLEADING.test(name)) return Either.left(`must not be an abbreviation or an offset. ${fix}`)
    if (Either.isRight(Either.try(() => zoneNamed(name)))) return Either.right(name)
    const known = new Map(Intl.supportedValuesOf("timeZone").map((it) => [it.toLowerCase(), it]))
    const match = known.get(nearest(name, [...known.keys()]) ?? "")
    return Either.left(`is no known time zone. ${match === undefined ? fix : `Did you mean "${match}"?`}`)
  })
