import type { PgColumn } from "drizzle-orm/pg-core"
import { stringifyJson } from "../record/json.ts"
import { addDecimals, DECIMAL, toScale } from "./decimal.ts"
import type { ColumnFacts } from "./facts.ts"

/** What is certain of a column's values without asking the server. Both functions give nothing when in doubt. */
export interface Certainties {
  /** What the server would give back for this text, after any rounding. */
  readonly stored: (text: string) => string | undefined
  /** A spelling that two values share exactly when SQL holds them equal. The server takes any text that has one. */
  readonly canonical: (text: string) => string | undefined
}

const unknown = (): undefined => undefined
const itself = (text: string): string => text
const both = (spell: Certainties["stored"]): Certainties => ({ stored: spell, canonical: spell })
const matching = (pattern: RegExp) => (text: string) => (pattern.test(text) ? text : undefined)

export const certaintiesOf = (model: PgColumn, column: ColumnFacts, utc: boolean): Certainties => {
  const { name, modifier, labels } = column.base
  if (labels !== null) return both((text) => (labels.includes(text) ? text : undefined))
  switch (name) {
    case "int2":
    case "int4":
    case "int8":
      return both(integer(8 * Number(name.at(-1))))
    case "text":
    case "varchar":
      return {
        stored: (text) => (modifier < 0 || text.length <= modifier - 4 ? text : undefined),
        canonical: column.comparesPlainly ? itself : unknown
      }
    case "bpchar":
      return {
        stored: (text) => (ASCII.test(text) && text.length <= modifier - 4 ? text.padEnd(modifier - 4) : undefined),
        canonical: column.comparesPlainly ? (text) => text.replace(/(?<! ) +$/, "") : unknown
      }
    case "citext":
      return {
        stored: itself,
        canonical: (text) => (column.comparesPlainly && ASCII.test(text) ? text.toLowerCase() : undefined)
      }
    case "uuid":
      return both((text) => (UUID.test(text) ? text.toLowerCase() : undefined))
    case "bool":
      return both((text) => (/^(t|true|f|false)$/.test(text) ? text[0] : undefined))
    case "bytea":
      return both(matching(/^\\x([\da-f]{2})*$/))
    case "inet":
      return both(matching(/^((25[0-5]|(2[0-4]|1\d|[1-9])?\d)(\.(?!$)|$)){4}$/))
    case "date":
      return both((text) => (instant(`${text} 00:00:00`, false) === undefined ? undefined : text))
    case "timestamp":
    case "timestamptz":
      return timestamp(
        name === "timestamptz",
        modifier,
        (text) => utc || (model.columnType === "PgTimestamp" && text >= WHOLE_MINUTES_SINCE)
      )
    case "numeric":
      return numeric(modifier)
    case "float4":
    case "float8":
      return { stored: model.dataType === "number" ? float(name === "float4" ? 6 : 17) : unknown, canonical: unknown }
    case "json":
      return { stored: model.dataType === "json" ? itself : unknown, canonical: unknown }
    case "jsonb":
      return model.dataType === "json" ? { stored: jsonb, canonical: jsonbKey } : both(unknown)
    case "_text":
      return {
        stored: model.dataType === "array" ? matching(/^\{("([^"\\]|\\.)*",?)*\}$/s) : unknown,
        canonical: unknown
      }
    case "_int4":
    case "_int8":
      return { stored: matching(/^\{("(0|-?[1-9]\d{0,8})",?)*\}$/), canonical: unknown }
    default:
      return both(unknown)
  }
}

const ASCII = /^[ -~]*$/
const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i
const INTEGER = /^(0|-?[1-9]\d{0,18})$/

const integer = (bits: number) => {
  const bound = 2n ** BigInt(bits - 1)
  const safeLength = String(bound).length - 1
  return (text: string) =>
    INTEGER.test(text) && (text.length <= safeLength || (BigInt(text) < bound && BigInt(text) >= -bound))
      ? text
      : undefined
}

/** A `real` keeps any six digits, and a `double precision` all of a JavaScript number. */
const float = (digits: number) => (text: string) => {
  const value = Number(text)
  return String(value) === text && DECIMAL.test(text) && Number(value.toPrecision(digits)) === value ? text : undefined
}

const numeric = (modifier: number): Certainties => {
  const [precision, scale] = [(modifier - 4) >> 16, (modifier - 4) & 0xffff]
  return {
    stored: (text) => {
      // A negative scale reads as a large one.
      if (!DECIMAL.test(text) || (modifier >= 0 && scale > precision)) return undefined
      if (modifier < 0) return addDecimals(text, "0")
      const rounded = toScale(text, scale)
      return rounded.replace(/^-?0?|\..*/g, "").length <= precision - scale ? rounded : undefined
    },
    canonical: (text) =>
      DECIMAL.test(text) ? addDecimals(text, "0").replace(/\.0*$|(\.\d*[1-9])0+$/, "$1") : undefined
  }
}

const INSTANT = /^([1-9]\d{3}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d)(?:\.(\d{1,6}))?(Z|([+-](?:0\d|1[0-4]))(?::?([0-5]\d))?)?$/

/** As the server prints it in UTC, without the zone. A `timestamp` ignores the zone that it is given. */
const instant = (text: string, zoned: boolean): string | undefined => {
  const [, date, time, fraction = "", zone, hours, minutes = "00"] = INSTANT.exec(text) ?? []
  if (date === undefined || (zoned && zone === undefined)) return undefined
  const local = `${date}T${time}`
  if (new Date(`${local}Z`).toJSON()?.startsWith(local) !== true) return undefined
  const moment = zoned && hours !== undefined ? new Date(`${local}${hours}:${minutes}`).toJSON() : local
  const digits = fraction.replace(/0+$/, "")
  if (!/^[1-9]/.test(moment)) return undefined
  return `${moment.slice(0, 10)} ${moment.slice(11, 19)}${digits === "" ? "" : `.${digits}`}`
}

/** Before this year a zone's offset may have seconds, which `Date` cannot read. */
const WHOLE_MINUTES_SINCE = "1973"

/** `readsAsUtc`: the model gives the same value whether or not the server prints it in UTC. */
const timestamp = (zoned: boolean, precision: number, readsAsUtc: (text: string) => boolean): Certainties => ({
  stored: (text) => {
    const spelled = zoned && !readsAsUtc(text) ? undefined : instant(text, zoned)
    if (spelled === undefined || (precision >= 0 && spelled.length > 20 + precision)) return undefined
    return zoned ? `${spelled}+00` : spelled
  },
  canonical: (text) => instant(text, zoned)
})

/** The server orders keys by length and then by bytes, spells exponents out, and has no -0. */
const jsonb = (text: string): string | undefined => {
  if (UNCERTAIN_JSON.test(text)) return undefined
  return /\{|-0/.test(text) ? stringifyJson(sortKeys(JSON.parse(text))) : text
}

/** Among others, numbers of more than the 15 digits that a double tells apart. */
const UNCERTAIN_JSON = /[\d.]{16}|(^|[:,[])-?[\d.]+e|\\u(0000|d[89a-f])|__proto__/i

/** A longer text could be nested too deeply to sort, and is hardly a key. */
const MAX_KEY_LENGTH = 2_000

/** Numbers are equal by their value. */
const jsonbKey = (text: string): string | undefined =>
  text.length > MAX_KEY_LENGTH || UNCERTAIN_JSON.test(text) ? undefined : JSON.stringify(sortKeys(JSON.parse(text)))

const sortKeys = (value: unknown): unknown => {
  if (typeof value !== "object" || value === null) return value
  if (Array.isArray(value)) return value.map(sortKeys)
  const entries = Object.entries(value).sort(
    ([a], [b]) => Buffer.byteLength(a) - Buffer.byteLength(b) || Buffer.compare(Buffer.from(a), Buffer.from(b))
  )
  return Object.fromEntries(entries.map(([key, item]) => [key, sortKeys(item)]))
}
