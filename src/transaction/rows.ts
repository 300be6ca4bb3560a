import type { SqlError } from "@effect/sql/SqlError"
import * as Effect from "effect/Effect"
import type { Cell, Row } from "../model/encoder.ts"
import { canDraw } from "../table/defaults.ts"
import { type Lookup, namesNoRow, storedCell } from "../table/key.ts"
import { type Column, columnsNamed, decodeRow, type StoredRow, type Table } from "../table/table.ts"
import { makeInsert, type Write } from "../table/write.ts"
import { toSqlError } from "./body.ts"
import * as Direct from "./direct-rows.ts"
import type { Request, Run } from "./run.ts"

// The calls on single rows. Each is answered from the transaction's memory where that is certain, and else directly.

export const stage = (run: Run, write: Write): void =>
  run.note(run.careful ? { ...write, alone: true } : withDrawnIds(run, write))

/** An insert takes ids that are drawn already, so that it gets none higher than a later record's. */
const withDrawnIds = (run: Run, write: Write): Write => {
  const { memory } = run.transaction
  const column = run.hasTurn ? memory.skippedSerial(write) : undefined
  if (column === undefined) return write
  const defaults = memory.defaultsOf(column)
  const rows = write.rows.map((row) => {
    const id = defaults.at(defaults.next)
    if (row[column.position] !== undefined || id === undefined) return row
    run.note({ kind: "draw", defaults, place: defaults.next })
    return row.with(column.position, id)
  })
  return withDrawnIds(run, { ...write, rows })
}

export const find = (run: Run, lookup: Lookup): Effect.Effect<Row | undefined> => {
  if (namesNoRow(lookup)) return Effect.succeed(undefined)
  const decode = (row: StoredRow | null) => (row === null ? undefined : decodeRow(lookup.key.table.columns, row))
  const direct = () => run.awaitOrFault(async () => decode(await Direct.find(run, lookup)))
  return run.ask(read(run, lookup, (row) => Effect.succeed(decode(row)), direct))
}

export const getOrCreate = (run: Run, lookup: Lookup, given: Row): Effect.Effect<Row, SqlError> => {
  const { table } = lookup.key
  const decoded = (row: StoredRow) => Effect.succeed(decodeRow(table.columns, row))
  const direct = (cells?: ReadonlyArray<Cell>) =>
    Effect.flatMap(
      run.await(
        () => Direct.getOrCreate(run, lookup, () => cells ?? run.uncatchable(() => table.encode(given))),
        toSqlError
      ),
      decoded
    )
  const create = () => {
    const cells = run.uncatchable(() => table.encode(given))
    const drawn = table.columns.length === table.writable.length ? toDraw(table, cells, table.columns) : undefined
    // A refused guess would run the record again, and repeat its call.
    const calledOut = run.steps.some(({ kind }) => kind === "outside")
    if (drawn === undefined || run.inSavepoint || calledOut) return direct(cells)
    return Effect.map(run.ask(insert(run, table, cells, drawn, table.columns)), (row) => {
      run.note({ kind: "guess" })
      return row
    })
  }
  run.checkRunning()
  const known = run.driver === undefined && run.isClear ? run.transaction.memory.rows.get(lookup) : undefined
  if (known) return decoded(known)
  return run.ask(read(run, lookup, (row) => (row === null ? Effect.suspend(create) : decoded(row)), direct))
}

export const create = (run: Run, table: Table, given: Row): Effect.Effect<Row> => {
  const cells = run.uncatchable(() => table.encode(given))
  const columns = createdColumns(table)
  const drawn = run.driver === undefined || run.careful ? undefined : toDraw(table, cells, columns)
  if (drawn === undefined)
    return run.awaitOrFault(async () => decodeRow(columns, await Direct.create(run, table, cells, columns)))
  const request = insert(run, table, cells, drawn, columns)
  // A run that is ahead has nothing to wait for if the key is all given.
  return (drawn.length === 0 && request.answer()) || run.ask(request)
}

const created = new WeakMap<Table, ReadonlyArray<Column>>()

/** The primary key. The model's types cannot show one that is declared on the table, so its ids count as well then. */
const createdColumns = (table: Table): ReadonlyArray<Column> => {
  let columns = created.get(table)
  if (columns === undefined) {
    const live = columnsNamed(table, table.keys.find(({ primary }) => primary)?.columns ?? []) ?? []
    const declared = table.columns.some(({ model }) => model.primary)
    const isId = ({ model }: Column) => /Serial/.test(model.columnType) || model.generatedIdentity !== undefined
    columns = table.columns.filter((column) =>
      declared ? column.model.primary : live.includes(column) || isId(column)
    )
    created.set(table, columns)
  }
  return columns
}

const read = <A, E>(
  run: Run,
  lookup: Lookup,
  use: (row: StoredRow | null) => Effect.Effect<A, E>,
  direct: () => Effect.Effect<A, E>
): Request<A, E> => {
  const { memory } = run.transaction
  const isShared = () => run.driver !== undefined && !run.careful && run.isClear && memory.canCache(lookup)
  return {
    answer: () => {
      run.checkRunning()
      if (!isShared()) return run.hasTurn ? direct() : undefined
      const row = memory.rows.get(lookup)
      if (row === undefined) return undefined
      run.note({ kind: "read", lookup, row })
      return use(row)
    },
    need: () => (isShared() && memory.lacks(lookup) ? lookup : undefined)
  }
}

/** The defaults that must be drawn to know these columns of a new row. Nothing, if only the insert itself can tell. */
const toDraw = (
  table: Table,
  cells: ReadonlyArray<Cell>,
  columns: ReadonlyArray<Column>
): ReadonlyArray<Column> | undefined => {
  const open = columns.filter((column) => storedCell(column, cells[column.position]) === undefined)
  return open.every((column) => canDraw(column, cells)) && !makeInsert(table, [cells]).alone ? open : undefined
}

/** Draws the defaults of `drawn` and buffers the row. Gives its `shown` columns. */
const insert = (
  run: Run,
  table: Table,
  cells: ReadonlyArray<Cell>,
  drawn: ReadonlyArray<Column>,
  shown: ReadonlyArray<Column>
): Request<Row> => {
  const defaults = drawn.map((column) => run.transaction.memory.defaultsOf(column))
  const places = defaults.map(() => -1)
  /** Gets each default its place, and tells whether all those are drawn. */
  const isReady = (): boolean => {
    let ready = true
    for (const [i, each] of defaults.entries()) {
      let place = places[i] ?? -1
      if (run.hasTurn) place = each.promiseNext()
      else if (place < each.next) place = each.promise(absentKey(run, table))
      places[i] = place
      ready &&= each.at(place) !== undefined
    }
    return ready
  }
  return {
    answer: () => {
      run.checkRunning()
      if (!isReady()) return undefined
      const filled = cells.slice()
      const stored = new Array<string | null | undefined>(table.columns.length)
      for (const column of shown) stored[column.position] = storedCell(column, cells[column.position])
      for (const [i, each] of defaults.entries()) {
        const place = places[i] ?? -1
        run.note({ kind: "draw", defaults: each, place })
        filled[each.column.position] = stored[each.column.position] = each.at(place)
      }
      stage(run, { kind: "insert", table, rows: [filled], alone: false })
      return Effect.succeed(decodeRow(shown, stored))
    },
    need: () => (isReady() ? undefined : { table, defaults })
  }
}

/** The key by which the run has just found no row in the table, and which its new row is likely to have. */
const absentKey = ({ steps }: Run, table: Table): string | undefined => {
  const missed = steps.findLast((step) => step.kind === "read" && step.lookup.key.table === table)
  return missed?.kind === "read" && missed.row === null ? missed.lookup.spelling : undefined
}
