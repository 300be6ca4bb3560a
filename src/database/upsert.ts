import { isSQLWrapper } from "drizzle-orm"
import type { PgColumn } from "drizzle-orm/pg-core"
import type { Cell } from "../model/encoder.ts"
import { mayReadTables } from "../model/expression.ts"
import { formatCell } from "../model/format.ts"
import { toSql } from "../model/value.ts"
import type { Layout, LayoutColumn } from "./layout.ts"
import { makeWrite, type OnConflict, type Write } from "./write-buffer.ts"

type Row = Readonly<Record<string, unknown>>

/** The columns of a unique key. */
export type Target = PgColumn | ReadonlyArray<PgColumn>

/** Where the target's columns are among a row's cells. */
export const targetPositions = (layout: Layout, target: Target): ReadonlyArray<number> => {
  const positions = [target].flat().map((wanted) => layout.columns.findIndex(({ model }) => model === wanted))
  if (positions.length === 0 || positions.includes(-1)) {
    throw new TypeError(`\`target\` must be one or more columns of table ${layout.name}, and none generated`)
  }
  return positions
}

/** Encodes an upsert. Upserts whose ON CONFLICT clauses read the same can share a statement. */
export const makeUpsert = (layout: Layout, row: Row, target: Target, set: Row | undefined): Write => {
  const key = targetPositions(layout, target)
  const cells = layout.encode(row)
  let assignments = ""
  let alone = key.some((position) => typeof cells[position] === "object" && cells[position] !== null)
  let keepOrder = false
  for (const [position, column] of layout.columns.entries()) {
    const given =
      set === undefined ? !key.includes(position) && row[column.key] !== undefined : set[column.key] !== undefined
    if (!given && column.model.onUpdateFn === undefined) continue
    let value = `excluded.${column.name}`
    if (set !== undefined || !given) {
      const cell = encodeAssigned(column, given ? set?.[column.key] : (column.model.onUpdateFn?.() ?? null))
      // The row's own value is spelled `excluded`, so that the clause is the same from record to record.
      if (cell !== cells[position] || layout.strict) value = formatCell(cell)
      alone ||= typeof cell === "object" && cell !== null && mayReadTables(cell.sql)
    }
    assignments += `${assignments === "" ? "" : ", "}${column.name} = ${value}`
    // A foreign key is checked when the statement ends, and a changed key may cascade.
    alone ||= column.referenced
    keepOrder ||= column.unique
  }
  const names = key.map((position) => layout.columns[position]?.name)
  const clause = `ON CONFLICT (${names}) DO ${assignments === "" ? "NOTHING" : `UPDATE SET ${assignments}`}`
  const write = makeWrite(layout, [cells])
  return { ...write, conflict: { clause, key, keepOrder }, alone: alone || write.alone }
}

/** Rendering costs more than all the rest, and an expression made outside `process` is the same object each time. */
const rendered = new WeakMap<object, Cell>()

const encodeAssigned = (column: LayoutColumn, value: unknown): Cell => {
  if (!isSQLWrapper(value)) return column.encode(value)
  const cell = rendered.get(value) ?? { sql: toSql(value) }
  rendered.set(value, cell)
  return cell
}

/**
 * One statement cannot touch a row twice, so the second row with a key goes in a second round. Rows with other keys
 * may overtake it, unless the update touches a unique column, through which they could tell.
 */
export const inRounds = <Cells extends ReadonlyArray<Cell>>(
  rows: ReadonlyArray<Cells>,
  { key, keepOrder }: OnConflict
): ReadonlyArray<ReadonlyArray<Cells>> => {
  const rounds: Array<Array<Cells>> = []
  const nextRound = new Map<string, number>()
  for (const row of rows) {
    const text = key.map((position) => row[position]).join("\0")
    const round = Math.max(nextRound.get(text) ?? 0, keepOrder ? rounds.length - 1 : 0)
    nextRound.set(text, round + 1)
    if (round === rounds.length) rounds.push([])
    rounds[round]?.push(row)
  }
  return rounds
}
