import type { Cell } from "../model/encoder.ts"
import { formatValues } from "../model/format.ts"
import { canDraw } from "../table/defaults.ts"
import { fetchRow, selectText } from "../table/fetch.ts"
import { type Lookup, storedCell } from "../table/key.ts"
import type { Column, StoredRow, Table } from "../table/table.ts"
import { makeInsert, reachOf } from "../table/write.ts"
import type { Run } from "./run.ts"

// The calls on single rows, with a statement for each, in the run's turn.

export const find = (run: Run, lookup: Lookup): Promise<StoredRow | null> => run.enqueue(() => select(run, lookup))

/** `encode` gives the row to insert, if there is none. */
export const getOrCreate = (run: Run, lookup: Lookup, encode: () => ReadonlyArray<Cell>): Promise<StoredRow> =>
  run.enqueue(async () => {
    const { key } = lookup
    const { table } = key
    const found = await select(run, lookup)
    if (found !== null) return found
    const cells = encode()
    const onConflict = (action: string) =>
      insert(run, table, cells, table.columns, `ON CONFLICT (${key.columns.map(({ name }) => name)}) DO ${action}`)
    const row =
      (await onConflict("NOTHING")) ??
      // Another transaction has just made it.
      (await select(run, lookup)) ??
      // The key as stored differs from the key as given, through rounding or a trigger, so only the conflict finds it.
      (await onConflict(`UPDATE SET ${key.columns.map(({ name }) => `${name} = ${table.name}.${name}`)}`))
    return row ?? dropped(table)
  })

/** Gives a row that has these columns. */
export const create = (
  run: Run,
  table: Table,
  cells: ReadonlyArray<Cell>,
  columns: ReadonlyArray<Column>
): Promise<StoredRow> => run.enqueue(async () => (await insert(run, table, cells, columns, "")) ?? dropped(table))

const dropped = (table: Table): never => {
  throw new Error(`A trigger or rule on table ${table.name} dropped the row`)
}

const select = async (run: Run, lookup: Lookup): Promise<StoredRow | null> => {
  const { memory } = run.transaction
  const { table, unique } = lookup.key
  const why = !table.plain
    ? "it is a view, or has rules, policies or tables that inherit from it"
    : unique
      ? "the server had to judge its key"
      : "its `target` is no unique key"
  run.steps.push({ kind: "direct", why: `Each lookup in ${table.name} is a round trip: ${why}` })
  const [locked, time] = [table.plain && memory.locks(table), memory.time]
  await run.flush(table.plain ? table.family : "all")
  const row = await fetchRow(run.send, lookup, locked)
  if (!memory.changedSince(table.family, time)) memory.remember(lookup.key, [lookup], new Map([[lookup, row]]), locked)
  return row
}

const insert = async (
  run: Run,
  table: Table,
  cells: ReadonlyArray<Cell>,
  columns: ReadonlyArray<Column>,
  clause: string
): Promise<StoredRow | undefined> => {
  const unknown = columns.find(
    (column) => storedCell(column, cells[column.position]) === undefined && !canDraw(column, cells)
  )
  const why = unknown
    ? `only the insert can tell its ${unknown.name}`
    : "the table has a trigger or the like, or a savepoint is open"
  run.steps.push({ kind: "direct", why: `Each new row of ${table.name} is a round trip: ${why}` })
  await run.flush("all")
  run.transaction.memory.wrote(reachOf(makeInsert(table, [cells])))
  const into = `INSERT INTO ${table.name} (${table.writable.map(({ name }) => name)}) VALUES ${formatValues([cells])}`
  const [texts] = await selectText(run.send, `${into} ${clause} RETURNING ${[...columns.map(({ name }) => name), 1]}`)
  return texts && table.columns.map((column) => texts[columns.indexOf(column)] ?? null)
}
