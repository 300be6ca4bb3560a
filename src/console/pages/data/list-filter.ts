import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { quoteText } from "../../../model/value.ts"
import { PageError } from "../../core/reply.ts"
import { escapeLike } from "../../form/statements.ts"
import { type ListColumn, noSuchColumn } from "./list-columns.ts"
import { type Filter, type ListQuery, OPERATORS } from "./list-query.ts"
import { attempt, badRequest, type Read } from "./list-read.ts"
import type { Shape } from "./list-shape.ts"
import { readSpan, type Span } from "./list-span.ts"

const COMPARISONS: Readonly<Record<string, (sql: string, span: Span) => string>> = {
  eq: (sql, { first, last }) => (first === last ? `${sql} = ${first}` : `${sql} BETWEEN ${first} AND ${last}`),
  ne: (sql, { first, last }) =>
    first === last ? `${sql} IS DISTINCT FROM ${first}` : `(${sql} BETWEEN ${first} AND ${last}) IS NOT TRUE`,
  lt: (sql, { first }) => `${sql} < ${first}`,
  le: (sql, { last }) => `${sql} <= ${last}`,
  gt: (sql, { last }) => `${sql} > ${last}`,
  ge: (sql, { first }) => `${sql} >= ${first}`
}

const EXAMPLES: ReadonlyArray<readonly [RegExp, string]> = [
  [/^(smallint|integer|bigint)$/, "a whole number, such as 1250"],
  [/^(numeric|real|double precision)$/, "a number, such as 12.50"],
  [/^boolean$/, "true or false"],
  [/^date$/, "a day or a month, such as 2026-01-31 or 2026-01"],
  [/^timestamp.* zone$/, "a day or a time, such as 2026-01-31 or 2026-01-31 15:04"],
  [/^time .* zone$/, "a time, such as 15:04"]
]

const MAX_FILTERS = 20
const SCANNABLE_BYTES = 250_000_000

/** What is wrong with a filter, and in which of its fields. */
export interface Problem {
  readonly field: keyof Filter
  readonly message: string
}

/** Some filters cannot be used. `problems` has a place for each of `filters`. */
export class BadFilters extends PageError {
  /** Names the filters, for a page that has each problem at its field. */
  readonly summary: string
  readonly problems: ReadonlyArray<Problem | undefined>

  constructor(filters: ReadonlyArray<Filter>, problems: ReadonlyArray<Problem | undefined>) {
    const wrong = filters.flatMap(({ column }, index) => {
      const filter = column === "" ? `Filter ${index + 1}` : `The filter on "${column}"`
      return problems[index] ? [{ which: `${filter} cannot be used.`, why: problems[index].message }] : []
    })
    super({ status: 400, message: wrong.map(({ which, why }) => `${which} ${why}`).join(" ") })
    this.summary = wrong.map(({ which }) => which).join(" ")
    this.problems = problems
  }
}

/** What a filter can name: each column, and after a foreign key its label. */
export const filterNames = ({ columns, references }: Shape): ReadonlySet<string> =>
  new Set(
    columns.flatMap((column) => [
      column.name,
      ...references.flatMap((it) => (it.label && it.columns.at(-1) === column ? it.label.name : []))
    ])
  )

/** The filters as one SQL condition. */
export const conditionOf = (read: Read, shape: Shape, { filters }: ListQuery): Effect.Effect<string, unknown> =>
  Effect.gen(function* () {
    if (filters.length > MAX_FILTERS) return yield* badRequest(`A list takes at most ${MAX_FILTERS} filters.`)
    const checked = yield* Effect.forEach(filters, (filter) => filterSql(read, shape, filter))
    const conditions = Either.all(checked)
    if (Either.isRight(conditions)) return conditions.right.join(" AND ") || "true"
    return yield* new BadFilters(filters, checked.map(Either.flip).map(Either.getOrUndefined))
  })

const patternOf = (op: string, value: string): string | undefined =>
  op === "contains" || op === "starts" ? `${op === "contains" ? "%" : ""}${escapeLike(value)}%` : undefined

/** Left open in a sieve: all beyond ASCII, and the letters whose other case is beyond it in some locale, as İ is. */
const LOCALE_CASED = /[^ -~]|[IJKijk]/g

/**
 * Conditions that the text filters imply, to go before them: folding only ASCII halves the time of a search that finds
 * little. They also make the planner expect fewer rows and read the whole table, so a larger table gets none.
 */
export const sievesOf = ({ columns, bytes }: Shape, { filters }: ListQuery): ReadonlyArray<string> =>
  (bytes < SCANNABLE_BYTES ? filters : []).flatMap(({ column, op, value }) => {
    const sql = columns.find(({ name }) => name === column)?.sql
    const pattern = patternOf(op, value)?.replace(LOCALE_CASED, "%") ?? ""
    return sql !== undefined && /[a-z\d]/i.test(pattern) ? `${sql}::text COLLATE "C" ILIKE ${quoteText(pattern)}` : []
  })

type Checked = Effect.Effect<Either.Either<string, Problem>, unknown>

const refuse = (field: Problem["field"], message: string): Checked => Effect.succeed(Either.left({ field, message }))

const filterSql = (read: Read, shape: Shape, filter: Filter): Checked => {
  const { column: name, op } = filter
  const column = shape.columns.find((it) => it.name === name)
  if (column !== undefined) {
    const label = shape.references.find(({ columns }) => columns.at(-1) === column)?.label
    return compare(read, column, filter, label && `To filter by the label, pick "${label.name}".`)
  }
  const reference = shape.references.find(({ label }) => label?.name === name)
  if (reference?.label === undefined) return refuse("column", name === "" ? "Pick a column." : noSuchColumn(name))
  const { columns, label } = reference
  const referred = `SELECT ${label.source(columns.map(({ sql }) => sql))}`
  // A row that refers to nothing has NULL as its label.
  const passesNull = op === "ne" || op === "null"
  return Effect.map(
    compare(read, { sql: label.sql, type: "text", sortable: true }, filter),
    Either.map((holds) =>
      passesNull ? `NOT EXISTS (${referred} AND NOT ${holds})` : `EXISTS (${referred} AND ${holds})`
    )
  )
}

const compare = (
  read: Read,
  { sql, type, sortable }: Pick<ListColumn, "sql" | "type" | "sortable">,
  { op, value }: Filter,
  advice?: string
): Checked =>
  Effect.gen(function* () {
    if (!OPERATORS.has(op)) return yield* refuse("op", `There is no operator "${op}".`)
    if (op === "null" || op === "notnull") return Either.right(`${sql} IS ${op === "null" ? "" : "NOT "}NULL`)
    if (value.includes("\0")) return yield* refuse("value", "Text cannot hold the character NUL.")
    const comparison = COMPARISONS[op]
    if (comparison === undefined) {
      // ILIKE refuses a column's own collation if that is not deterministic.
      return Either.right(`${sql}::text COLLATE "default" ILIKE ${quoteText(patternOf(op, value) ?? "")}`)
    }
    if (!sortable) {
      if (op !== "eq" && op !== "ne") return yield* refuse("op", `Values of type ${type} have no order.`)
      return Either.right(comparison(`${sql}::text`, { first: quoteText(value), last: quoteText(value) }))
    }
    const span = yield* attempt(read, readSpan(read, type, value))
    if (Either.isRight(span)) return Either.right(comparison(sql, span.right))
    if (value.trim() === "") return yield* refuse("value", 'Enter a value, or pick "is NULL".')
    const example = EXAMPLES.find(([pattern]) => pattern.test(type))?.[1]
    const sentences = [example && `Enter ${example}.`, advice, span.left.message]
    return yield* refuse("value", sentences.filter(Boolean).join(" "))
  })
