import * as Effect from "effect/Effect"
import { quoteText } from "../../../model/value.ts"
import { PageError } from "../../core/reply.ts"
import { fromSlug } from "../../core/slug.ts"
import { escapeLike } from "../../form/statements.ts"
import { type Filter, type ListQuery, OPERATORS } from "./list-query.ts"
import type { Read } from "./list-read.ts"
import type { ListColumn, Shape } from "./list-shape.ts"

const COMPARISONS: Readonly<Record<string, string>> = {
  eq: "=",
  ne: "IS DISTINCT FROM",
  lt: "<",
  le: "<=",
  gt: ">",
  ge: ">="
}

const MAX_FILTERS = 20

export const badRequest = (message: string): PageError => new PageError({ status: 400, message })

export const isBadRequest = (error: unknown): error is PageError => error instanceof PageError && error.status === 400

export const literal = (text: string, type: string): string => `CAST(${quoteText(text)} AS ${type})`

export const findColumn = ({ columns }: Shape, name: string): Effect.Effect<ListColumn, PageError> =>
  Effect.mapError(Effect.fromNullable(columns.find((it) => it.name === name)), () =>
    badRequest(`No column is called "${name}".`)
  )

/** The filters as one SQL condition. */
export const conditionOf = (read: Read, shape: Shape, { filters }: ListQuery): Effect.Effect<string, unknown> =>
  filters.length > MAX_FILTERS
    ? badRequest(`A list takes at most ${MAX_FILTERS} filters.`)
    : Effect.map(
        Effect.forEach(filters, (filter) => filterSql(read, shape, filter)),
        (conditions) => conditions.join(" AND ") || "true"
      )

const patternOf = (op: string, value: string): string | undefined =>
  op === "contains" || op === "starts" ? `${op === "contains" ? "%" : ""}${escapeLike(value)}%` : undefined

/** Left open in a sieve: all beyond ASCII, and the letters whose other case is beyond it in some locale, as İ is. */
const LOCALE_CASED = /[^ -~]|[IJKijk]/g

/**
 * Conditions that the text filters imply, to go before them: folding only ASCII halves the time of a search that finds
 * little. They also make the planner expect fewer rows and read the whole table, so a larger table gets none.
 */
export const sievesOf = ({ columns, scannable }: Shape, { filters }: ListQuery): ReadonlyArray<string> =>
  (scannable ? filters : []).flatMap(({ column, op, value }) => {
    const sql = columns.find(({ name }) => name === column)?.sql
    const pattern = patternOf(op, value)?.replace(LOCALE_CASED, "%") ?? ""
    return sql !== undefined && /[a-z\d]/i.test(pattern) ? `${sql}::text COLLATE "C" ILIKE ${quoteText(pattern)}` : []
  })

const filterSql = (read: Read, shape: Shape, { column: name, op, value }: Filter): Effect.Effect<string, unknown> =>
  Effect.gen(function* () {
    const { sql, type, sortable } = yield* findColumn(shape, name)
    const refuse = (why: string) => badRequest(`The filter on "${name}" cannot be used. ${why}`)
    if (!OPERATORS.has(op)) return yield* refuse(`There is no operator "${op}".`)
    if (op === "null") return `${sql} IS NULL`
    if (op === "notnull") return `${sql} IS NOT NULL`
    if (value.includes("\0")) return yield* refuse("Text cannot hold the character NUL.")
    const pattern = patternOf(op, value)
    // ILIKE refuses a column's own collation if that is not deterministic.
    if (pattern !== undefined) return `${sql}::text COLLATE "default" ILIKE ${quoteText(pattern)}`
    if (!sortable) {
      if (op === "eq" || op === "ne") return `${sql}::text ${COMPARISONS[op]} ${quoteText(value)}`
      return yield* refuse(`Values of type ${type} have no order.`)
    }
    const operand = literal(type === "uuid" ? (fromSlug(value.trim()) ?? value.trim()) : value, type)
    // Alone, so that the message can say which filter is wrong.
    yield* Effect.mapError(read(`SELECT ${operand}`), (error) =>
      error instanceof PageError ? refuse(error.message) : error
    )
    return `${sql} ${COMPARISONS[op]} ${operand}`
  })
