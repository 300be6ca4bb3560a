import { quoteText } from "../../model/value.ts"
import type { Column } from "./catalog.ts"

/** Changes a column's type. If a value would be cut or rounded on the way, the migration fails instead. */
export const changeType = (table: string, from: Column, to: Column): ReadonlyArray<string> => {
  // An explicit cast to varchar(3) cuts the text, so the limit is left to the column.
  const using = cast(to.sql, from, to, to.unlimitedType)
  const change = `ALTER TABLE ${table} ALTER COLUMN ${to.sql} TYPE ${to.type} USING ${using}`
  const altered = alteredWhen(from, to)
  if (altered === undefined) return [change]
  const message = `${table}.${to.sql} has values that ${to.type} would cut or round. Update them first`
  const check = [
    "DO $check$ BEGIN",
    `  LOCK TABLE ${table};`,
    `  IF EXISTS (SELECT FROM ${table} WHERE ${altered}) THEN`,
    `    RAISE data_exception USING MESSAGE = ${quoteText(message).trimStart()};`,
    "  END IF;",
    "END $check$"
  ]
  return [check.join("\n"), change]
}

const FAMILIES = {
  text: /^(text|character varying|bpchar)(\[\])?$/,
  number: /^(smallint|integer|bigint|numeric|real|double precision)(\[\])?$/,
  time: /^(date|(time|timestamp) with(out)? time zone|interval)(\[\])?$/,
  bits: /^("bit"|bit varying)(\[\])?$/
}

const familyOf = (column: Column) => Object.entries(FAMILIES).find(([, test]) => test.test(column.unlimitedType))?.[0]

const isPair = (from: Column, to: Column, one: string, other: string) =>
  [one, other].every((type) => from.unlimitedType === type || to.unlimitedType === type)

const cast = (value: string, from: Column, to: Column, type: string): string => {
  if (to.unlimitedType === `${from.unlimitedType}[]`)
    return `(CASE WHEN ${value} IS NOT NULL THEN ARRAY[${value}] END)::${type}`
  // Models read a timestamp without a zone as UTC, whatever the session's zone is.
  if (isPair(from, to, "timestamp with time zone", "timestamp without time zone"))
    return `(${value} AT TIME ZONE 'UTC')::${type}`
  const [source, target] = [familyOf(from), familyOf(to)]
  const isDirect = [source, target].includes("text") || (source && source === target)
  return isDirect || isPair(from, to, "integer", "boolean") ? `${value}::${type}` : `${value}::text::${type}`
}

const WIDENING = ["smallint", "integer", "bigint", "numeric"]

/** The condition under which a value does not survive. Undefined if the cast keeps every value that it accepts. */
const alteredWhen = (from: Column, to: Column): string | undefined => {
  const [source, target] = [familyOf(from), familyOf(to)]
  const isLimited = to.type !== to.unlimitedType
  const converted = cast(to.sql, from, to, to.type)
  if (WIDENING.includes(from.type) && WIDENING.indexOf(to.type) > WIDENING.indexOf(from.type)) return undefined
  if (target === "text") return isLimited ? `${converted} <> ${cast(to.sql, from, to, to.unlimitedType)}` : undefined
  const isSameShape = from.type.endsWith("[]") === to.type.endsWith("[]")
  if ((source !== undefined && source === target && isSameShape) || isPair(from, to, "integer", "boolean"))
    return `${cast(converted, to, from, from.unlimitedType)} <> ${to.sql}`
  if (to.type === "date") return `${converted} <> ${cast(to.sql, from, to, "timestamp")}`
  return isLimited && target !== undefined ? `${converted} <> ${cast(to.sql, from, to, to.unlimitedType)}` : undefined
}
