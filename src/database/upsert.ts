import { isSQLWrapper } from "drizzle-orm"
import type { PgColumn } from "drizzle-orm/pg-core"
import { type Cell, isExpression, type Row } from "../model/encoder.ts"
import { mayReadTables } from "../model/expression.ts"
import { formatCell } from "../model/format.ts"
import { toSql } from "../model/value.ts"
import type { Layout, LayoutColumn } from "./layout.ts"
import { makeWrite, type OnConflict, type Write } from "./write-buffer.ts"

/** The columns of a unique key. */
export type Target = PgColumn | ReadonlyArray<PgColumn>

/** Where the target's columns are among a row's cells. */
export const targetPositions = (layout: Layout, target: Target): ReadonlyArray<number> => {
  const positions = (Array.isArray(target) ? target : [target]).map((wanted) =>
    layout.columns.findIndex(({ model }) => model === wanted)
  )
  if (positions.length === 0 || positions.includes(-1)) {
    throw new TypeError(`\`target\` must be one or more columns of table ${layout.name}, and none generated`)
  }
  return positions
}

/** What an update gives each column: nothing, the new row's value, or other SQL. */
type Assigned = ReadonlyArray<undefined | typeof OWN | string>
const OWN = true

/** Consecutive records nearly always ask for the same clause, so the last one is kept for each table. */
const lastPlans = new WeakMap<Layout, { assigned: Assigned; conflict: OnConflict; alone: boolean }>()

/** Encodes an upsert. Upserts whose ON CONFLICT clauses read the same can share a statement. */
export const makeUpsert = (layout: Layout, row: Row, target: Target, set: Row | undefined): Write => {
  const key = targetPositions(layout, target)
  const cells = layout.encode(row)
  const assigned = layout.columns.map((column, position) => {
    const given =
      set === undefined ? !key.includes(position) && row[column.key] !== undefined : set[column.key] !== undefined
    if (given && set === undefined) return OWN
    if (!given && column.model.onUpdateFn === undefined) return undefined
    const cell = encodeAssigned(column, given ? set?.[column.key] : (column.model.onUpdateFn?.() ?? null))
    return layout.strict ? formatCell(cell) : byExcluded(layout, column, cell, cells[position])
  })
  let plan = lastPlans.get(layout)
  if (plan === undefined || !same(plan.assigned, assigned) || !same(plan.conflict.key, key)) {
    plan = makePlan(layout, key, assigned)
    lastPlans.set(layout, plan)
  }
  const { rows, alone } = makeWrite(layout, [cells])
  const computedKey = key.some((position) => isExpression(cells[position]))
  return { layout, rows, alone: alone || plan.alone || computedKey, conflict: plan.conflict }
}

const same = (a: ReadonlyArray<unknown>, b: ReadonlyArray<unknown>): boolean =>
  a.length === b.length && a.every((item, i) => item === b[i])

/** Spells the row's own value as `excluded`, also in a counter, so that the clause is the same from record to record. */
const byExcluded = (layout: Layout, column: LayoutColumn, cell: Cell, own: Cell): typeof OWN | string => {
  if (cell === own) return OWN
  const sql = formatCell(cell)
  if (typeof own !== "string" || !sql.endsWith("'") || !/^(int|float)\d$/.test(column.type)) return sql
  const sum = `${layout.name}.${column.name} + `
  return sql === sum + formatCell(own) ? `${sum}excluded.${column.name}` : sql
}

const makePlan = (layout: Layout, key: ReadonlyArray<number>, assigned: Assigned) => {
  const updates = layout.columns.flatMap((column, position) => {
    const value = assigned[position]
    return value === undefined ? [] : [{ column, sql: value === OWN ? `excluded.${column.name}` : value }]
  })
  const names = key.map((position) => layout.columns[position]?.name)
  const action =
    updates.length === 0
      ? "NOTHING"
      : `UPDATE SET ${updates.map(({ column, sql }) => `${column.name} = ${sql}`).join(", ")}`
  return {
    assigned,
    conflict: {
      clause: `ON CONFLICT (${names}) DO ${action}`,
      key,
      keepOrder: updates.some(({ column }) => column.unique)
    },
    // A foreign key is checked when the statement ends, and a changed key may cascade.
    alone: updates.some(({ column, sql }) => column.referenced || mayReadTables(sql))
  }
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
