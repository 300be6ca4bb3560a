import { type SQL, sql } from "drizzle-orm"
import type { PgColumn } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { quoteTable, toText } from "../../model/value.ts"
import type { ServerError } from "../../postgres/failure.ts"
import { fromSlug } from "../core/slug.ts"
import type { Format } from "./input.ts"
import { findMisspelling, isFiniteNumber } from "./spelling.ts"
import { execute, type Statement, tryValues, untyped } from "./statements.ts"

/** A type as the database has it, since a model can be out of date. */
interface Type {
  /** Such as `numeric(5,2)[]`, or a domain's name. */
  readonly whole: string
  /** What is left without arrays and domains: `numeric(5,2)`. */
  readonly element: string
  /** The element without its length or precision: `numeric`. */
  readonly bare: string
  readonly isArray: boolean
}

const plainType = (name: string): Type => ({ whole: name, element: name, bare: name, isArray: false })

const readType = (column: PgColumn): Statement<Type> =>
  Effect.map(
    execute<{ name: string; bare: string }>(sql`
      WITH RECURSIVE types (id, modifier, depth) AS (
        SELECT atttypid, atttypmod, 0 FROM pg_attribute
        WHERE attrelid = ${quoteTable(column.table)}::regclass AND attname = ${column.name}
        UNION ALL
        SELECT CASE typtype WHEN 'd' THEN typbasetype ELSE typelem END,
          CASE typtype WHEN 'd' THEN typtypmod ELSE modifier END, depth + 1
        FROM types JOIN pg_type ON oid = id WHERE typtype = 'd' OR typcategory = 'A'
      )
      SELECT format_type(id, modifier) AS name, format_type(id, NULL) AS bare FROM types ORDER BY depth`),
    (types) => {
      const [outer, inner] = [types[0], types.at(-1)]
      // The write then says that the column is missing.
      if (outer === undefined || inner === undefined) return plainType("text")
      const isArray = types.some(({ name }) => name.endsWith("]"))
      return { whole: outer.name, element: inner.name, bare: inner.bare, isArray }
    }
  )

/** The value, or the error to show at its field. */
type Parsed<A> = Either.Either<A, string>

const sentence = (text: string): string => text.replace(/^./, (first) => first.toUpperCase()).replace(/\.?$/, ".")

const explain = ({ code, message, detail }: ServerError): string =>
  code === "22008" ? "There is no such date or time." : [message, detail ?? []].flat().map(sentence).join(" ")

/** The column `text` of a statement that reads the user's text. */
const ask = (statement: SQL): Statement<Parsed<ReadonlyArray<string>>> =>
  Effect.map(
    tryValues(execute<{ text: string | null }>(statement)),
    Either.mapBoth({ onLeft: explain, onRight: (rows) => rows.flatMap(({ text }) => text ?? []) })
  )

/** A condition that the text `it` is not the value that the type makes of it. There is none for a type that is exact. */
const isRounded = ({ element, bare }: Type): string | undefined => {
  if (bare === "real" || bare === "double precision") return `it::numeric <> it::${bare}::text::numeric`
  if (bare === "money") return "it::numeric <> it::money::numeric"
  return element !== bare && /^(numeric|time|interval)/.test(bare) ? `it::${element} <> it::${bare}` : undefined
}

/** What PostgreSQL would round without a word. */
const findRounding = (type: Type, elements: ReadonlyArray<string>): Statement<string | undefined> => {
  const condition = isRounded(type)
  if (condition === undefined) return Effect.succeed(undefined)
  const texts = condition.startsWith("it::numeric <>") ? elements.filter(isFiniteNumber) : elements
  const statement = sql`
    SELECT it::${sql.raw(type.element)}::text AS text FROM unnest(${untyped(toText(texts))}::text[]) it
    WHERE ${sql.raw(condition)} LIMIT 1`
  return Effect.map(
    ask(statement),
    Either.match({
      onLeft: (problem) => problem,
      onRight: ([rounded]) => rounded && `This would be rounded to ${rounded}. Enter that, or another value that fits.`
    })
  )
}

/** One value in two spellings. */
interface Value {
  /** To write. */
  readonly text: string
  /** As PostgreSQL prints it. */
  readonly printed: string
}

const parseAs = (type: Type, parts: ReadonlyArray<string>, isLines: boolean): Statement<Parsed<Value>> =>
  Effect.gen(function* () {
    const spelled = type.bare === "uuid" ? parts.map((part) => fromSlug(part) ?? part) : parts
    const text = (isLines ? toText(spelled) : spelled[0]) ?? ""
    const read = yield* ask(sql`SELECT ${untyped(text)}::${sql.raw(type.whole)}::text AS text`)
    const printed = Either.getOrUndefined(read)?.[0]
    if (printed === text) return Either.right({ text, printed })

    const split = type.isArray && !isLines && (yield* ask(sql`SELECT unnest(${untyped(text)}::text[]) AS text`))
    const elements = split ? Either.getOrElse(split, () => []) : spelled
    const problem =
      elements.map((element) => findMisspelling(type, element)).find(Boolean) ??
      (Either.isLeft(read) ? read.left : yield* findRounding(type, elements))
    if (problem !== undefined || printed === undefined) return Either.left(problem ?? "This is not a value.")
    // The write runs in the session's zone, so an instant must carry its offset.
    return Either.right({ text: /with time zone|^tstz/.test(type.bare) ? printed : text, printed })
  })

/** What to write to a column. `parts` is the one value or, with `isLines`, an array's elements. */
export const parseForColumn = (
  column: PgColumn,
  parts: ReadonlyArray<string>,
  isLines: boolean
): Statement<Parsed<Value>> => Effect.flatMap(readType(column), (type) => parseAs(type, parts, isLines))

const TYPE_OF_FORMAT: Readonly<Record<Format, string>> = {
  number: "numeric",
  date: "date",
  time: "time without time zone",
  datetime: "timestamp without time zone"
}

/** What is wrong with a text that only its widget says is a number, date or time. It may end up in JavaScript. */
export const findFormatProblem = (format: Format, text: string): Statement<string | undefined> => {
  if (format === "number" ? !Number.isFinite(Number(text)) : /[a-su-z+]/i.test(text)) {
    return Effect.succeed(findMisspelling(plainType(TYPE_OF_FORMAT[format]), ""))
  }
  return Effect.map(parseAs(plainType(TYPE_OF_FORMAT[format]), [text], false), (it) =>
    Either.isLeft(it) ? it.left : undefined
  )
}
