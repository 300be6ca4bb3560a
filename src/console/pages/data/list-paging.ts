import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { type Order, orderBy, stretchesOf } from "./list-order.ts"
import { badRequest, isPageError, literal, type Read, type Texts } from "./list-read.ts"
import type { Shape } from "./list-shape.ts"

/**
 * A page, counted from the gap before or after a row: 0 is the one that starts there, and -1 the one that ends there.
 * The gap moves along with the reader. It stays behind only where the row at a page's edge has an identical
 * neighbour, or values too long for an address.
 */
const Position = Schema.Tuple(
  Schema.Int.pipe(Schema.between(-1e9, 1e9)),
  Schema.Literal("start", "before", "after"),
  Schema.Array(Schema.NullOr(Schema.String.pipe(Schema.filter((text) => !text.includes("\0")))))
)
type Position = typeof Position.Type

const Token = Schema.compose(Schema.StringFromBase64Url, Schema.parseJson(Position))

const MAX_GAP_BYTES = 1_500

interface PageRequest {
  readonly shape: Shape
  readonly condition: string
  readonly order: Order
  /** SQL for each text of a row. */
  readonly select: ReadonlyArray<string>
  readonly size: number
  /** A page's `previous` or `next`. Undefined for the first page. */
  readonly token: string | undefined
}

export interface RowPage {
  readonly rows: ReadonlyArray<Texts>
  readonly previous: string | undefined
  readonly next: string | undefined
}

const readPosition = (read: Read, { token, order: { terms } }: PageRequest): Effect.Effect<Position, unknown> =>
  Effect.gen(function* () {
    if (token === undefined) return [0, "start", []] as const
    const misfit = badRequest("This address names a page that the list does not have. Go to its first page.")
    const position = yield* Effect.mapError(Schema.decode(Token)(token), () => misfit)
    const [pages, side, values] = position
    if (side === "start") return pages < 0 ? yield* misfit : position
    if (values.length !== terms.length) return yield* misfit
    const operands = terms.map(({ type }, index) => literal(values[index] ?? null, type))
    yield* Effect.mapError(read(`SELECT ${operands}`), (error) =>
      isPageError(error) && error.status === 400 ? misfit : error
    )
    return position
  })

/** One row more than a page, walking away from the gap. Each row's terms come before its selected texts. */
const pageQuery = ({ shape, condition, order, select, size }: PageRequest, [pages, side, values]: Position): string => {
  const { terms, identity } = order
  const backwards = pages < 0
  const descending = order.descending !== backwards
  const skipped = (backwards ? -pages - 1 : pages) * size
  const limit = `LIMIT ${skipped + size + 1}`
  const inclusive = backwards === (side === "after")
  const stretches = side === "start" ? ["true"] : stretchesOf(terms, { values, descending, inclusive })

  // Narrow rows sort faster, so where a row can be found again, its other columns are fetched afterwards.
  const narrow = identity.length > 0
  const aliases = terms.map((_, index) => `millrace_term_${index}`)
  const carried = [...terms.map(({ sql }, index) => `${sql} AS ${aliases[index]}`), ...(narrow ? [] : ["t.*"])]
  const sorted = orderBy(aliases, descending)
  // The union is read in order and only as far as needed, so the second stretch mostly costs nothing.
  const union = stretches
    .map((stretch) => `(SELECT ${carried} FROM ${shape.from} t WHERE ${condition} AND ${stretch} ${sorted} ${limit})`)
    .join(" UNION ALL ")
  const page = `(SELECT * FROM (${union}) stretches LIMIT ${size + 1} OFFSET ${skipped})`
  const same = identity.map((term) => `${term.sql} = page.${aliases[terms.indexOf(term)]}`).join(" AND ")
  const source = narrow
    ? `${page} page, LATERAL (SELECT ${texts(select)} FROM ${shape.from} t WHERE ${same} LIMIT 1) found`
    : `${page} t`
  const edge = aliases.map((alias) => `left(${alias}::text, ${MAX_GAP_BYTES})`)
  return `SELECT ${edge}, ${narrow ? "found.*" : texts(select)} FROM ${source} ${sorted}`
}

const texts = (select: ReadonlyArray<string>): string => select.map((sql, index) => `${sql} AS text_${index}`).join()

export const readRowPage = (read: Read, request: PageRequest): Effect.Effect<RowPage, unknown> =>
  Effect.gen(function* () {
    const { size, order } = request
    const position = yield* readPosition(read, request)
    const [pages, side, values] = position
    const found = yield* read(pageQuery(request, position))
    const rows = found.slice(0, size).map((row) => row.slice(order.terms.length))

    const [last = [], beyond] = found.slice(size - 1).map((row) => row.slice(0, order.terms.length))
    const spelled = JSON.stringify(last)
    const isGap = Buffer.byteLength(spelled) < MAX_GAP_BYTES && spelled !== JSON.stringify(beyond)
    const step = (by: number): Position => [pages + by, side, values]
    const encode = Schema.encodeSync(Token)
    if (pages < 0) {
      const previous = beyond && encode(isGap ? [-1, "before", last] : step(-1))
      return { rows: rows.toReversed(), previous, next: encode(step(1)) }
    }
    const previous = side === "start" && pages === 0 ? undefined : encode(step(-1))
    return { rows, previous, next: beyond && encode(isGap ? [0, "after", last] : step(1)) }
  })
