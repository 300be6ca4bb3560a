import type { SQL } from "drizzle-orm"
import type { PgColumn } from "drizzle-orm/pg-core"
import { type Cell, isExpression, type Row } from "../model/encoder.ts"
import { mayReadTables } from "../model/expression.ts"
import { formatCell } from "../model/format.ts"
import { toSql } from "../model/value.ts"
import { type Assignment, encodeAssigned, toAssignment } from "./assignment.ts"
import { bySpelling, isLoose, type Key, keyOf, spellInserted } from "./key.ts"
import type { Column, Table } from "./table.ts"
import { needsOwnStatement, type Upsert } from "./write.ts"

/** The columns of a unique key. */
export type Target = PgColumn | ReadonlyArray<PgColumn>

export interface UpsertOptions {
  readonly target: Target
  readonly set?: Row | undefined
  readonly setWhere?: SQL | undefined
  readonly targetWhere?: SQL | undefined
}

export const targetColumns = (table: Table, target: Target): ReadonlyArray<Column> => {
  const wanted: ReadonlyArray<unknown> = Array.isArray(target) ? target : [target]
  const columns = table.writable.filter(({ model }) => wanted.includes(model))
  if (columns.length === 0 || (columns.length < wanted.length && columns.length < new Set(wanted).size)) {
    throw new TypeError(`\`target\` must be one or more columns of table ${table.name}, and none generated`)
  }
  return columns
}

/** What an update gives each column: nothing, the new row's value, its own plus that, or another cell. */
type Assigned = ReadonlyArray<Cell | typeof OWN | typeof SUM>
const [OWN, SUM] = [1, 2] as const

/** All of an upsert but its row. */
interface Plan extends Pick<Upsert, "key" | "clause" | "computed" | "assign" | "keepOrder" | "alone"> {
  readonly assigned: Assigned
  readonly conditions: Pick<UpsertOptions, "setWhere" | "targetWhere">
}

/** Consecutive records nearly always ask for the same clause, so the last one is kept for each table. */
const lastPlans = new WeakMap<Table, Plan>()

/** Encodes an upsert. Upserts whose ON CONFLICT clauses read the same can share a statement. */
export const makeUpsert = (table: Table, row: Row, options: UpsertOptions): Upsert => {
  const { set, setWhere, targetWhere } = options
  const key = keyOf(table, targetColumns(table, options.target))
  const cells = table.encode(row)
  const assigned = table.writable.map((column) => {
    const { property, model } = column
    const given =
      set === undefined ? !key.columns.includes(column) && row[property] !== undefined : set[property] !== undefined
    if (given && set === undefined) return OWN
    if (!given && model.onUpdateFn === undefined) return undefined
    const cell = encodeAssigned(column, given ? set?.[property] : (model.onUpdateFn?.() ?? null))
    return table.strict ? cell : byExcluded(table, column, cell, cells[column.position])
  })
  let plan = lastPlans.get(table)
  if (plan === undefined || plan.key !== key || !fits(plan, assigned, options)) {
    plan = makePlan(key, assigned, { setWhere, targetWhere })
    lastPlans.set(table, plan)
  }
  const computedKey = key.columns.some(({ position }) => isExpression(cells[position]))
  const alone = table.strict || plan.alone || computedKey || needsOwnStatement(table, cells)
  const { clause, computed, assign, keepOrder } = plan
  return { kind: "upsert", table, rows: [cells], alone, key, clause, computed, assign, keepOrder }
}

const fits = ({ assigned, conditions }: Plan, wanted: Assigned, { setWhere, targetWhere }: UpsertOptions): boolean =>
  conditions.setWhere === setWhere &&
  conditions.targetWhere === targetWhere &&
  assigned.every((value, i) => {
    const other = wanted[i]
    return value === other || (typeof value === "object" && typeof other === "object" && value?.sql === other?.sql)
  })

/** Spells the row's own value as `excluded`, also in a counter, so that the clause is the same from record to record. */
const byExcluded = (table: Table, column: Column, cell: Cell, own: Cell): Assigned[number] => {
  if (cell === own) return OWN
  if (!isExpression(cell)) return cell
  const excluded = `excluded.${column.name}`
  if (cell.sql === excluded || cell.sql === `excluded.${column.liveName}`) return OWN
  const sum = `${table.name}.${column.name} + `
  if (!cell.sql.startsWith(sum)) return cell
  const addend = cell.sql.slice(sum.length)
  if (addend === excluded || addend === `excluded.${column.liveName}`) return SUM
  return typeof own === "string" && /^(int|float)\d$/.test(column.type) && addend === formatCell(own) ? SUM : cell
}

const makePlan = (key: Key, assigned: Assigned, conditions: Plan["conditions"]): Plan => {
  const { table } = key
  const updates = table.writable.flatMap((column) => {
    const value = assigned[column.position]
    if (value === undefined) return []
    const own = `${value === SUM ? `${table.name}.${column.name} + ` : ""}excluded.${column.name}`
    return [{ column, value, sql: typeof value === "number" ? own : formatCell(value) }]
  })
  const setWhere = conditions.setWhere ? ` WHERE ${toSql(conditions.setWhere)}` : ""
  // PostgreSQL 13 refuses a table's name in the condition of an index.
  const targetWhere = conditions.targetWhere ? ` WHERE ${toSql(conditions.targetWhere, "indexes")}` : ""
  const set = updates.map(({ column, sql }) => `${column.name} = ${sql}`).join(", ")
  const action = updates.length === 0 ? "NOTHING" : `UPDATE SET ${set}${setWhere}`
  const assign = (row: ReadonlyArray<Cell>): Array<Assignment> =>
    updates.map(({ column, value, sql }) => {
      if (typeof value !== "number") return toAssignment(table, column, value)
      const cell = row[column.position]
      if (value === OWN) return toAssignment(table, column, cell)
      const addend = typeof cell === "string" ? column.stored(cell) : undefined
      return toAssignment(table, column, { sql: addend === undefined ? sql : `${column.name} + ${formatCell(addend)}` })
    })
  return {
    assigned,
    conditions,
    key,
    clause: `ON CONFLICT (${key.columns.map(({ name }) => name)})${targetWhere} DO ${action}`,
    computed: updates.filter(({ value }) => value !== OWN).map(({ column }) => column),
    assign: setWhere === "" && targetWhere === "" ? assign : () => undefined,
    keepOrder: targetWhere !== "" || updates.some(({ column }) => column.unique),
    // A foreign key is checked when the statement ends, and a changed key may cascade.
    alone:
      updates.some(({ column, sql }) => column.referenced || mayReadTables(sql)) || mayReadTables(setWhere.slice(7))
  }
}

/**
 * One statement cannot touch a row twice, so the second row with a key goes in a second round. Rows with other keys
 * may overtake it, unless the update touches a unique column, through which they could tell.
 */
export const inRounds = (
  rows: ReadonlyArray<ReadonlyArray<Cell>>,
  { table, key, keepOrder }: Upsert
): ReadonlyArray<ReadonlyArray<ReadonlyArray<Cell>>> => {
  const rounds: Array<Array<{ readonly spelling: string; readonly row: ReadonlyArray<Cell> }>> = []
  const nextRound = new Map<string, number>()
  let loose = false
  for (const row of rows) {
    const spelling = spellInserted(key.columns, row)
    // It may be any earlier row's key, so it overtakes none. If two meet in a round, the server refuses the statement.
    loose ||= isLoose(spelling)
    const round = Math.max(nextRound.get(spelling) ?? 0, keepOrder || loose ? rounds.length - 1 : 0)
    nextRound.set(spelling, round + 1)
    if (rounds[round]?.push({ spelling, row }) === undefined) rounds.push([{ spelling, row }])
  }
  // In the order of their keys, two transactions do not lock each other's rows. But a sequence or a second unique
  // column would show that order.
  const sortable = table.serials.length === 0 && table.keys.length === 1 && !table.hasOtherKeys
  if (sortable && !keepOrder && !loose) {
    for (const round of rounds) round.sort(bySpelling)
  }
  return rounds.map((round) => round.map(({ row }) => row))
}
