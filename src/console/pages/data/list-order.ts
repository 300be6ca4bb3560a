import * as Effect from "effect/Effect"
import type { PageError } from "../../core/reply.ts"
import { type ListColumn, noSuchColumn } from "./list-columns.ts"
import type { ListQuery } from "./list-query.ts"
import { badRequest, literal, type Texts } from "./list-read.ts"
import type { Shape } from "./list-shape.ts"

type Term = Pick<ListColumn, "sql" | "type" | "nullable">

/** An order in which only identical rows tie. All terms run one way and NULL is the greatest, as in a plain index. */
export interface Order {
  /** The column that leads it, if one does. */
  readonly column: string | undefined
  readonly descending: boolean
  readonly terms: ReadonlyArray<Term>
  /** The terms that find a row again. None for a view. */
  readonly identity: ReadonlyArray<Term>
}

const GROWS_WITH_TIME = /^(smallint|integer|bigint|tid|oid|date|timestamp.* zone)$/

/** Types whose equal values also look the same, unlike 1.0 and 1.00. */
const ONE_SPELLING = /^(smallint|integer|bigint|boolean|uuid|date|timestamp.* zone)$/

const identityOf = ({ key, kind, hasChildren }: Shape): ReadonlyArray<Term> => {
  if (key.length > 0) return key
  if (kind === "view" || kind === "foreign table") return []
  const place = { sql: "t.ctid", type: "tid", nullable: false }
  return hasChildren ? [{ sql: "t.tableoid", type: "oid", nullable: false }, place] : [place]
}

const bySpelling = (column: ListColumn): Term =>
  ONE_SPELLING.test(column.type) ? column : { sql: `(${column.sql}::text COLLATE "C")`, type: "text", nullable: true }

export const orderOf = (shape: Shape, { sort }: ListQuery): Effect.Effect<Order, PageError> =>
  Effect.gen(function* () {
    const identity = identityOf(shape)
    const own = identity.length > 0 ? shape.key[0] : shape.listed.find((it) => it.sortable)
    const lead = sort ? shape.columns.find(({ name }) => name === sort.column) : own
    if (sort && lead === undefined) return yield* badRequest(noSuchColumn(sort.column))
    if (lead?.sortable === false) {
      return yield* badRequest(`"${lead.name}" cannot be sorted: values of type ${lead.type} have no order.`)
    }
    const tieBreakers = identity.length > 0 ? identity : shape.columns.map(bySpelling)
    const terms = [...new Set([...(lead ? [lead] : []), ...tieBreakers])]
    const descending = sort?.descending ?? GROWS_WITH_TIME.test(terms[0]?.type ?? "")
    return { column: lead?.name, descending, terms, identity }
  })

export const orderBy = (expressions: ReadonlyArray<string>, descending: boolean): string =>
  `ORDER BY ${expressions.map((sql) => (descending ? `${sql} DESC` : sql)).join(", ")}`

/** A walk that starts at the row with these values of the terms. */
interface Walk {
  readonly values: Texts
  readonly descending: boolean
  readonly inclusive: boolean
}

/**
 * Conditions whose rows, one condition after the other, are those of the walk. The first term's NULLs get one of their
 * own, because an OR would keep an index from starting in the middle.
 */
export const stretchesOf = (terms: ReadonlyArray<Term>, walk: Walk): ReadonlyArray<string> => {
  const [first, value = null] = [terms[0], walk.values[0]]
  const ahead = aheadOf(terms, walk)
  if (first === undefined) return [ahead]
  if (value === null)
    return [`${first.sql} IS NULL AND ${ahead}`, ...(walk.descending ? [`${first.sql} IS NOT NULL`] : [])]
  const from = `${first.sql} ${walk.descending ? "<=" : ">="} ${literal(value, first.type)}`
  return [`${from} AND ${ahead}`, ...(first.nullable && !walk.descending ? [`${first.sql} IS NULL`] : [])]
}

const aheadOf = (terms: ReadonlyArray<Term>, walk: Walk): string => {
  const { values, descending, inclusive } = walk
  const [[term, ...others], [value = null, ...rest]] = [terms, values]
  if (term === undefined) return String(inclusive)
  const sign = descending ? "<" : ">"
  if (terms.every((it) => !it.nullable) && !values.includes(null)) {
    const row = terms.map(({ type }, index) => literal(String(values[index]), type))
    return `(${terms.map(({ sql }) => sql)}) ${sign}${inclusive ? "=" : ""} (${row})`
  }
  const onTie = aheadOf(others, { ...walk, values: rest })
  const { sql, type } = term
  if (value === null) return descending ? `(${sql} IS NOT NULL OR ${onTie})` : `(${sql} IS NULL AND ${onTie})`
  const operand = literal(value, type)
  return `(${sql} ${sign} ${operand}${descending ? "" : ` OR ${sql} IS NULL`} OR ${sql} = ${operand} AND ${onTie})`
}
