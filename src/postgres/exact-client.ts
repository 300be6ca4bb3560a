import pg from "pg"
import { toParameters } from "../model/value.ts"
import { parseJson } from "../record/json.ts"
import { Undecodable } from "../record/undecodable.ts"
import { ServerError } from "./failure.ts"

type Parser = (text: string) => unknown

const OID = {
  json: 114,
  jsonArray: 199,
  jsonb: 3802,
  jsonbArray: 3807,
  date: 1082,
  dateArray: 1182,
  timestamp: 1114,
  timestampArray: 1115,
  timestamptz: 1184,
  timestamptzArray: 1185,
  interval: 1186,
  intervalArray: 1187,
  textArray: 1009,
  numericArray: 1231
} as const

const builtIn = (oid: number): Parser => pg.types.getTypeParser(oid)
const parseTextArray = builtIn(OID.textArray)
const parseInstant = builtIn(OID.timestamptz)
const parseBuiltInInterval = builtIn(OID.interval)

const arrayOf = (parse: Parser): Parser => {
  const each = (item: unknown): unknown => {
    if (Array.isArray(item)) return item.map(each)
    return typeof item === "string" ? parse(item) : item
  }
  return (text) => each(parseTextArray(text))
}

/** Reads a value that has no zone as UTC. `rest` is what its text lacks of a `timestamptz`. */
const inUtc =
  (rest: string): Parser =>
  (text) =>
    parseInstant(text.replace(/\d(?=( BC)?$)/, `$&${rest}`))

const POSTGRES_INTERVAL = /^([+-]?\d+ (year|mon|day)s? ?)*([+-]?\d+:\d\d:\d\d(\.\d+)?)?$/

/** `pg` reads `infinity`, and any `IntervalStyle` but the default, as zero. Those stay text. */
const parseInterval: Parser = (text) => (POSTGRES_INTERVAL.test(text) ? parseBuiltInInterval(text) : text)

/** As in a record, an integer beyond 2^53 is a bigint. What a record may not hold is read as `pg` reads it. */
const parseExactJson: Parser = (text) => {
  if (!/\d{16}/.test(text)) return JSON.parse(text)
  const value = parseJson(text)
  return value instanceof Undecodable ? JSON.parse(text) : value
}

const JSON_PARSERS = new Map<number, Parser>([
  [OID.json, parseExactJson],
  [OID.jsonb, parseExactJson],
  [OID.jsonArray, arrayOf(parseExactJson)],
  [OID.jsonbArray, arrayOf(parseExactJson)]
])

const PARSERS = new Map<number, Parser>([
  ...JSON_PARSERS,
  [OID.date, inUtc(" 00:00:00+00")],
  [OID.dateArray, arrayOf(inUtc(" 00:00:00+00"))],
  [OID.timestamp, inUtc("+00")],
  [OID.timestampArray, arrayOf(inUtc("+00"))],
  [OID.interval, parseInterval],
  [OID.intervalArray, arrayOf(parseInterval)],
  [OID.numericArray, parseTextArray]
])

/** The types that Drizzle has `pg` leave as text. */
const TEXT_FOR_DRIZZLE: ReadonlySet<number> = new Set([
  ...[OID.date, OID.timestamp, OID.timestamptz, OID.interval],
  ...[OID.dateArray, OID.timestampArray, OID.timestamptzArray, OID.intervalArray, OID.numericArray]
])

/** Gives what a model's column expects from the driver. */
export const modelParser = (oid: number): Parser =>
  TEXT_FOR_DRIZZLE.has(oid) ? (text) => text : (JSON_PARSERS.get(oid) ?? builtIn(oid))

/** For a query whose values are to stay as the server printed them. */
export const AS_TEXT: pg.CustomTypesConfig = { getTypeParser: () => (text: string) => text }

const overriding = (types: pg.CustomTypesConfig, parsers: ReadonlyMap<number, Parser>): pg.CustomTypesConfig => ({
  getTypeParser: (oid, format) => (format !== "binary" && parsers.get(oid)) || types.getTypeParser(oid, format)
})

/** A refusal is thrown only when `pg` binds the values, so that it fails the query in the usual way. */
const toBindable = (values: ReadonlyArray<unknown>): Array<unknown> => {
  try {
    return toParameters(values)
  } catch (error) {
    const toPostgres = () => {
      throw error
    }
    return [{ toPostgres }]
  }
}

const isConfig = (query: unknown): query is pg.QueryConfig =>
  typeof query === "object" && query !== null && !("submit" in query)

/** A client whose values are not rounded and do not depend on the machine's zone. `pg`'s globals stay as they are. */
export class ExactClient extends pg.Client {
  constructor(config?: pg.ClientConfig) {
    super(config)
    for (const [oid, parse] of PARSERS) this.setTypeParser(oid, parse)
    // Every error of the server comes this way, and we are the first to listen.
    this.connection.on("errorMessage", ServerError.adopt)
  }

  // `never` fits the result of each of `pg`'s overloads, whichever the arguments select.
  override query(query: unknown, values?: unknown, callback?: unknown): never {
    const config =
      isConfig(query) &&
      Object.assign({}, query, {
        values: query.values && toBindable(query.values),
        // Drizzle brings parsers of its own, which leave dates as text but round JSON.
        types: query.types === AS_TEXT ? AS_TEXT : query.types && overriding(query.types, JSON_PARSERS)
      })
    const parameters = Array.isArray(values) ? toBindable(values) : values
    return Reflect.apply(super.query, this, [config || query, parameters, callback]) as never
  }
}
