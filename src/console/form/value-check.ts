import { sql } from "drizzle-orm"
import type { PgColumn } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { quoteTable } from "../../model/value.ts"
import { fromSlug } from "../core/slug.ts"
import { execute, type Statement, tryValues, untyped } from "./statements.ts"

/** The column's type in the database, with its length or precision. A model can be out of date. */
const readType = (column: PgColumn): Statement<string> =>
  Effect.map(
    execute<{ type: string }>(sql`
      SELECT format_type(atttypid, atttypmod) AS type FROM pg_attribute
      WHERE attrelid = ${quoteTable(column.table)}::regclass AND attname = ${column.name}`),
    // The write then says that the column is missing.
    ([row]) => row?.type ?? "text"
  )

const INTEGER_BITS: Readonly<Record<string, bigint>> = { smallint: 15n, integer: 31n, bigint: 63n }

/** What PostgreSQL would cut off without a word, or would explain badly. */
const findProblem = (type: string, text: string): string | undefined => {
  const [, name = "", size] = /^([^([]*)(?:\((\d+))?/.exec(type) ?? []
  const bits = INTEGER_BITS[name]
  if (bits !== undefined) {
    const [least, most] = [-(2n ** bits), 2n ** bits - 1n]
    if (!/^[+-]?\d+$/.test(text)) return "Enter a whole number."
    if (BigInt(text) < least || BigInt(text) > most) return `This is out of range. Enter ${least} to ${most}.`
  }
  const length = [...text].length
  return name.startsWith("character") && length > Number(size)
    ? `This is too long: ${length} characters, and at most ${size} fit.`
    : undefined
}

const sentence = (text: string): string => text.replace(/^./, (first) => first.toUpperCase()).replace(/\.?$/, ".")

/**
 * The text to write to the column, or what is wrong with it. `parts` is the value, or an array's elements, and `join`
 * makes one text of them.
 */
export const checkValue = (
  column: PgColumn,
  parts: ReadonlyArray<string>,
  join: ((parts: ReadonlyArray<string>) => string) | undefined
): Statement<Either.Either<string, string>> =>
  Effect.gen(function* () {
    const type = yield* readType(column)
    const isLiteral = join === undefined && type.endsWith("]")
    const spelled = type.startsWith("uuid") ? parts.map((part) => fromSlug(part) ?? part) : parts
    const problem = isLiteral ? undefined : spelled.map((part) => findProblem(type, part)).find(Boolean)
    if (problem !== undefined) return Either.left(problem)
    const text = join?.(spelled) ?? spelled[0] ?? ""
    const cast = sql`${untyped(text)}::${sql.raw(type)}`
    const scale = /^numeric\(\d+,(\d+)\)/.exec(type)?.[1]
    const exact = scale ? sql`${cast} = ${untyped(text)}::${sql.raw(type.replace(/\(.*\)/, ""))}` : sql`true`
    const read = yield* tryValues(
      execute<{ text: string; exact: boolean }>(sql`SELECT ${cast}::text AS text, ${exact} AS exact`)
    )
    if (Either.isLeft(read))
      return Either.left([read.left.message, read.left.detail ?? []].flat().map(sentence).join(" "))
    const [row] = read.right
    if (!row?.exact) return Either.left(`This would be rounded. Enter at most ${scale} decimal places.`)
    // The write runs in the session's zone, so an instant must carry its offset.
    return Either.right(/with time zone|^tstz/.test(type) ? row.text : text)
  })
