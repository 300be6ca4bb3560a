import { sql } from "drizzle-orm"
import { isExpression, type Row } from "../model/encoder.ts"
import { formatCell } from "../model/format.ts"
import type { Attempt } from "./attempt.ts"
import { drizzleOver } from "./drizzle.ts"
import type { Layout, LayoutColumn } from "./layout.ts"
import { type Target, targetPositions } from "./upsert.ts"
import { hasExpression, mayChangeRows, type Write } from "./write-buffer.ts"

/** A request for the row with a unique key. */
export interface Lookup {
  readonly layout: Layout
  readonly row: Row
  readonly key: ReadonlyArray<LayoutColumn>
  /** The key as an SQL condition. */
  readonly where: string
}

export const makeLookup = (layout: Layout, row: Row, target: Target): Lookup => {
  const key = targetPositions(layout, target).flatMap((position) => layout.columns[position] ?? [])
  let where = ""
  for (const column of key) {
    const cell = column.encode(row[column.key])
    if (cell === undefined || isExpression(cell)) {
      throw new TypeError(`Tx.getOrCreate needs a plain value for "${column.key}", which is part of its \`target\``)
    }
    where += `${where === "" ? "" : " AND "}${column.name} ${cell === null ? "IS NULL" : `= ${formatCell(cell)}`}`
  }
  return { layout, row, key, where }
}

/** The row as this transaction last saw it, unless something may have changed it since. */
export const recall = (attempt: Attempt, { layout, where }: Lookup): Row | undefined => {
  attempt.read = true
  // Where asking the server would flush the attempt's rows or be refused, memory must not answer in its place.
  if (!attempt.running || attempt.pending > 0 || attempt.writes.some((write) => bearsOn(write, layout)))
    return undefined
  const row = attempt.transaction.remembered.get(layout)?.get(where)
  return row && copyFields(row)
}

const bearsOn = (write: Write, table: Layout): boolean => write.layout.oid === table.oid || mayChangeRows(write, table)

/** Each record gets a row of its own to change. `structuredClone` would strip buffers and custom types of their class. */
const copyFields = (row: object): Row => {
  const fields: Record<string, unknown> = { ...row }
  for (const key in fields) if (typeof fields[key] === "object") fields[key] = copy(fields[key])
  return fields
}

const copy = (value: unknown): unknown => {
  if (typeof value !== "object" || value === null) return value
  if (Array.isArray(value)) return value.map(copy)
  if (value instanceof Date) return new Date(value)
  if (Buffer.isBuffer(value)) return Buffer.from(value)
  return Object.getPrototypeOf(value) === Object.prototype ? copyFields(value) : value
}

/** Asks the server for the row, and inserts it if it is not there. */
export const getOrCreate = (attempt: Attempt, lookup: Lookup): Promise<Row> =>
  attempt.inTurn(async () => {
    const { layout, where } = lookup
    const { transaction } = attempt
    const db = drizzleOver((query) => attempt.send(query))
    const select = async () => (await db.select().from(layout.table).where(sql.raw(where)).limit(1))[0]
    // Rows for other tables can stay in the buffer, and so keep their one COPY.
    const pending = [...transaction.buffer.groups, ...attempt.writes]
    if (!layout.copyable || pending.some((write) => bearsOn(write, layout))) await attempt.flush()
    const row = (await select()) ?? (await create(attempt, lookup, select))
    if (layout.copyable) {
      const rows = transaction.remembered.get(layout) ?? new Map<string, Row>()
      transaction.remembered.set(layout, rows.set(where, row))
    }
    return copyFields(row)
  })

const create = async (
  attempt: Attempt,
  { layout, row, key }: Lookup,
  select: () => Promise<Row | undefined>
): Promise<Row> => {
  const cells = attempt.uncatchable(() => layout.encode(row))
  await attempt.flush()
  attempt.sent = true
  if (layout.strict || hasExpression(cells)) {
    attempt.mayHaveDeferred = true
    attempt.transaction.remembered.clear()
  }
  const values = Object.fromEntries(layout.columns.map(({ key }, i) => [key, sql.raw(formatCell(cells[i]))]))
  const insert = () =>
    drizzleOver((query) => attempt.send(query))
      .insert(layout.table)
      .values(values)
  const target = key.map(({ model }) => model)
  const same = Object.fromEntries(key.map((column) => [column.key, column.model]))
  const stored =
    (await insert().onConflictDoNothing({ target }).returning())[0] ??
    // Another transaction has just made it.
    (await select()) ??
    // The key as stored differs from the key as given, through rounding or a trigger, so only the conflict finds it.
    (await insert().onConflictDoUpdate({ target, set: same }).returning())[0]
  if (stored === undefined) throw new Error(`A trigger or rule on table ${layout.name} dropped the row`)
  return stored
}
