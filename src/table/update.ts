import type { Row } from "../model/encoder.ts"
import { mayReadTables } from "../model/expression.ts"
import { type Assignment, encodeAssigned, formatAssigned, toAssignment } from "./assignment.ts"
import { bySpelling, columnOf, formatWhere, hasNull, isLoose, type Key, type Lookup } from "./key.ts"
import { groupBy, Unnest } from "./unnest.ts"
import type { Update, UpdateShape } from "./write.ts"

/** Encodes an update. As in Drizzle, `undefined` leaves a column as it is. Gives nothing if it would change nothing. */
export const makeUpdate = (lookup: Lookup, values: Row): Update | undefined => {
  const { key, cells } = lookup
  const { table } = key
  for (const property in values) columnOf("Tx.update", table, property)
  const set: Array<Assignment> = []
  for (const column of table.writable) {
    const value = values[column.property]
    if (value === undefined && column.model.onUpdateFn === undefined) continue
    const given = value === undefined ? (column.model.onUpdateFn?.() ?? null) : value
    // A NULL is refused only if there is such a row.
    const cell = given === null ? null : encodeAssigned(column, given)
    // As in `{ ...row, units }`. Setting a key to itself would cost the update its place in a shared statement.
    const isOwnKey =
      typeof cell === "string" && cell === cells[column.position] && KEEPS_SPELLING.test(column.base.name)
    if (!isOwnKey || !column.comparesPlainly || table.strict) set.push(toAssignment(table, column, cell))
  }
  return set.length === 0 ? undefined : updateOf(lookup, set)
}

export const updateOf = ({ key, cells, spelling }: Lookup, set: ReadonlyArray<Assignment>): Update => {
  const shape = shapeOf(key, set)
  const { alone, keepOrder } = shape
  // The copy drops the array's spare room, since a batch keeps thousands.
  return { kind: "update", table: key.table, rows: [cells], alone, key, spelling, set: set.slice(), shape, keepOrder }
}

/** A handler has few, unless it writes its values into SQL. */
const MAX_SHAPES = 16
const shapes = new WeakMap<Key, Array<UpdateShape>>()

const shapeOf = (key: Key, set: ReadonlyArray<Assignment>): UpdateShape => {
  const known = shapes.get(key) ?? []
  for (const shape of known) if (fits(shape.example, set)) return shape
  const { table } = key
  const shape = {
    example: set,
    // A changed key may cascade.
    alone: table.strict || set.some((it) => it.column.referenced || (it.kind === "sql" && mayReadTables(it.text))),
    keepOrder: set.some(({ column }) => column.unique || key.columns.includes(column)),
    checks: table.checks.filter(({ columns }) => set.some(({ column }) => columns.includes(column.liveName)))
  }
  shapes.set(key, [shape, ...known.slice(0, MAX_SHAPES)])
  return shape
}

const fits = (example: ReadonlyArray<Assignment>, set: ReadonlyArray<Assignment>): boolean => {
  if (example.length !== set.length) return false
  for (let i = 0; i < set.length; i++) {
    const a = example[i]
    const b = set[i]
    if (a?.column !== b?.column || a?.kind !== b?.kind || (a?.kind === "sql" && a.text !== b?.text)) return false
  }
  return true
}

/** Types in which equal values are stored alike. */
const KEEPS_SPELLING = /^(int\d|text|varchar|uuid|bool|date|timestamp(tz)?)$/

/** The statements for updates with the same key, in order. One statement cannot touch a row twice. */
export const formatUpdates = (updates: ReadonlyArray<Update>): string => {
  const rounds: Array<Array<Update>> = []
  const nextRound = new Map<string, number>()
  let earliest = 0
  for (const update of updates) {
    const apart = goesApart(update)
    const round = apart ? rounds.length : Math.max(nextRound.get(update.spelling) ?? 0, earliest)
    if (apart) earliest = round + 1
    nextRound.set(update.spelling, round + 1)
    if (rounds[round]?.push(update) === undefined) rounds.push([update])
  }
  return rounds.map(formatRound).join(";")
}

/** For updates of different rows. They go in the order of their keys, so that two transactions do not deadlock. */
export const formatRound = (updates: Array<Update>): string =>
  groupBy(updates.sort(bySpelling), ({ shape }) => shape)
    .map(formatUpdate)
    .join(";")

/** It cannot share a statement, since that gives its rows no order, and matches no NULL. */
export const goesApart = ({ keepOrder, spelling }: Update): boolean =>
  keepOrder || isLoose(spelling) || hasNull(spelling)

const formatUpdate = (updates: ReadonlyArray<Update>): string => {
  const [first] = updates
  if (first === undefined) return ""
  const { table, key, rows, set } = first
  const assign = (values: ReadonlyArray<string>) =>
    `UPDATE ${table.name} SET ${set.map(({ column }, i) => `${column.name} = ${values[i]}`).join(", ")}`
  if (updates.length === 1) {
    return `${assign(set.map((it) => formatAssigned(table, it)))} WHERE ${formatWhere(key, rows[0] ?? [])}`
  }
  const { values, from, where } = joined(key, set, updates)
  return `${assign(values)} FROM ${from} WHERE ${where}`
}

/** SQL that joins the table with updates of one shape, and for each assignment, SQL for its new value. */
export const joined = (
  key: Key,
  shape: ReadonlyArray<Assignment>,
  updates: ReadonlyArray<Update>
): { readonly values: ReadonlyArray<string>; readonly from: string; readonly where: string } => {
  const unnest = new Unnest()
  const where = unnest.match(
    key,
    updates.map(({ rows }) => rows[0] ?? [])
  )
  const values = shape.map((assignment, i) => {
    if (assignment.kind === "sql" || assignment.kind === "now") return assignment.text
    const texts = updates.map(({ set }) => set[i]?.text)
    return formatAssigned(key.table, assignment, unnest.add(assignment.column, texts))
  })
  return { values, from: unnest.sql, where }
}
