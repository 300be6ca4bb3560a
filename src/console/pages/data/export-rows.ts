import * as Effect from "effect/Effect"
import { csvLine, csvPiece } from "./csv.ts"
import { isNumber } from "./list-columns.ts"
import { type Order, orderBy } from "./list-order.ts"
import type { Read, Texts } from "./list-read.ts"
import type { Shape } from "./list-shape.ts"

// The server cuts a longer row into pieces, so a fetch holds at most the product of these two, whatever the values.
const PIECE_BYTES = 8_192
const FETCH_ROWS = 500

/** Gives a short row whole, after four NULLs. Gives a long row as pieces: column, first, last and bytes. */
const cursorQuery = ({ from, listed }: Shape, condition: string, { terms, descending }: Order): string => {
  const names = listed.map((_, index) => `text_${index}`)
  const isLong = `${names.map((name) => `coalesce(octet_length(${name}), 0)::bigint`).join(" + ")} > ${PIECE_BYTES}`
  const sorted = orderBy(
    terms.map(({ sql }) => sql),
    descending
  )
  // Each OFFSET 0 keeps the planner from computing a long value once for every use of it.
  return `
    SELECT piece.*, ${names.map((name) => `CASE WHEN piece.place IS NULL THEN ${name} END`)}
    FROM (
      SELECT ${listed.map(({ sql }, index) => `${sql}::text COLLATE "C" AS ${names[index]}`)}
      FROM ${from} t WHERE ${condition} ${sorted} OFFSET 0
    ) printed
    LEFT JOIN LATERAL (
      SELECT place - 1 AS place, start = 0, start + ${PIECE_BYTES} >= size,
        encode(substring(bytes FROM start + 1 FOR ${PIECE_BYTES}), 'base64')
      FROM (
        SELECT place, bytes, size, generate_series(0, size - 1, ${PIECE_BYTES}) AS start
        FROM (
          SELECT place, bytes, greatest(octet_length(bytes), 1) AS size
          FROM (
            SELECT place, convert_to(value, 'UTF8') AS bytes
            FROM unnest(ARRAY[${names}]) WITH ORDINALITY AS field (value, place) WHERE ${isLong} OFFSET 0
          ) encoded
        ) sized
      ) cut OFFSET 0
    ) piece ON true`
}

const encode = (rows: ReadonlyArray<Texts>, numbers: ReadonlyArray<boolean>): Buffer => {
  const parts: Array<Buffer> = []
  let lines = ""
  for (const row of rows) {
    const [column, first, last, base64] = row
    if (column === null) {
      lines += csvLine(row.slice(4), numbers)
      continue
    }
    const bytes = typeof base64 === "string" ? Buffer.from(base64, "base64") : null
    const piece = { column: Number(column), bytes, first: first === "t", last: last === "t" }
    parts.push(Buffer.from(lines), csvPiece(piece, numbers))
    lines = ""
  }
  return Buffer.concat([...parts, Buffer.from(lines)])
}

/** Opens a cursor, and gives the effect that reads its next stretch of CSV. An empty one is the end. */
export const openCsvRows = (
  read: Read,
  shape: Shape,
  condition: string,
  order: Order
): Effect.Effect<Effect.Effect<Buffer, unknown>, unknown> => {
  const numbers = shape.listed.map(isNumber)
  return Effect.as(
    read(`DECLARE millrace_export NO SCROLL CURSOR FOR ${cursorQuery(shape, condition, order)}`),
    Effect.map(read(`FETCH ${FETCH_ROWS} FROM millrace_export`), (rows) => {
      const bytes = encode(rows, numbers)
      // Left in the driver's array, the rows outlive V8's quick collections, and the heap swells by over 100 MB.
      rows.length = 0
      return bytes
    })
  )
}
