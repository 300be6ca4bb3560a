import * as Arr from "effect/Array"
import { quoteName } from "../model/value.ts"
import { type Assignment, sumsExactly } from "./assignment.ts"
import { addDecimals } from "./decimal.ts"
import { groupBy, Unnest } from "./unnest.ts"
import { goesApart, joined, updateOf } from "./update.ts"
import type { Update } from "./write.ts"

/** Updates folded into one for each row. */
export interface Folded {
  readonly updates: Array<Update>
  /** Queries on the steps that are skipped. One that gives `refused` names, from 1, a place in `indexes`. */
  readonly checks: ReadonlyArray<{ readonly sql: string; readonly indexes: ReadonlyArray<number> }>
}

/** Gives nothing if the server could refuse a step that is skipped in a way that `checks` do not show. */
export const foldUpdates = (updates: ReadonlyArray<Update>): Folded | undefined => {
  /** Each update, with those before it on its row folded in. */
  const steps = updates.slice()
  const latest = new Map<string, number>()
  const skipped: Array<number> = []
  for (let index = 0; index < steps.length; index++) {
    const update = steps[index]
    if (update === undefined || goesApart(update)) return undefined
    const before = latest.get(update.spelling)
    latest.set(update.spelling, index)
    const earlier = before === undefined ? undefined : steps[before]
    if (before === undefined || earlier === undefined) continue
    const folded = fold(earlier, update)
    if (folded === undefined) return undefined
    steps[index] = folded
    // A sum may overflow on the way.
    if (earlier.shape.checks.length > 0 || earlier.set.some(isSum)) skipped.push(before)
  }
  const at = (index: number) => Arr.unsafeGet(steps, index)
  const checks = groupBy(skipped, (index) => at(index).shape).map((indexes) => ({
    sql: formatCheck(indexes.map(at)),
    indexes
  }))
  return { updates: Array.from(latest.values(), at), checks }
}

const isSum = ({ kind }: Assignment): boolean => kind === "sum"

const fold = (earlier: Update, later: Update): Update | undefined => {
  if (!earlier.set.every(canSkip)) return undefined
  if (earlier.shape === later.shape && !later.set.some(isSum)) return later
  const set = foldSets(earlier.set, later.set)
  return set && updateOf({ key: later.key, cells: later.rows[0] ?? [], spelling: later.spelling }, set)
}

/** An index refuses a value of more than about 2,700 bytes. */
const MAX_INDEXED_LENGTH = 500

const foldSets = (
  before: ReadonlyArray<Assignment>,
  after: ReadonlyArray<Assignment>
): Array<Assignment> | undefined => {
  if (after.some(({ kind }) => kind === "sql")) return undefined
  const set = before.filter(({ column }) => !after.some((it) => it.column === column))
  for (const assignment of after) {
    const earlier = before.find(({ column }) => column === assignment.column)
    if (assignment.kind !== "sum" || earlier === undefined) set.push(assignment)
    else if (earlier.text === null) set.push(earlier)
    else {
      const { column } = assignment
      const start = earlier.kind === "now" || !sumsExactly(column) ? undefined : column.stored(earlier.text)
      const text = start === undefined ? undefined : column.stored(addDecimals(start, assignment.text))
      if (text === undefined) return undefined
      set.push({ kind: earlier.kind === "sum" ? "sum" : "value", column, text })
    }
  }
  return set.sort((a, b) => a.column.position - b.column.position)
}

const canSkip = ({ kind, column, text }: Assignment): boolean => {
  if (kind === "sql" || column.guarded || column.alwaysIdentity) return false
  if (kind !== "value") return true
  if (text === null) return !column.refusesNull
  return column.stored(text) !== undefined && !(column.indexed && text.length > MAX_INDEXED_LENGTH)
}

const formatCheck = (updates: ReadonlyArray<Update>): string => {
  const [first] = updates
  if (first === undefined) return ""
  const { table, key, set } = first
  const { values, from, where } = joined(key, set, updates)
  const checks = first.shape.checks
  const columns = new Map(
    checks.flatMap((check) => check.columns.map((name) => [name, `${table.name}.${quoteName(name)}`]))
  )
  for (const [i, { column }] of set.entries()) columns.set(column.liveName, `(${values[i]})::${column.declared}`)
  const row = [...columns].map(([name, value]) => `${value} AS ${quoteName(name)}`)
  const holds = checks.map(({ sql }) => `(${sql})`).join(" AND ") || "true"
  // OFFSET and the count keep the planner from dropping a column, and with it the cast that could fail.
  return `
    SELECT min(${Unnest.NUMBER}) FILTER (WHERE NOT (${holds})) AS refused, count(ROW(${set.map((it) => it.column.name)}))
    FROM (SELECT ${Unnest.NUMBER}, ${row} FROM ${table.name} JOIN ${from} ON ${where} OFFSET 0) AS "millrace steps"`
}
