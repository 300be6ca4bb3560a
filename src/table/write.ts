import { type Cell, isExpression } from "../model/encoder.ts"
import { mayReadTables } from "../model/expression.ts"
import type { Assignment } from "./assignment.ts"
import type { Tables } from "./footprint.ts"
import type { Key, Lookup } from "./key.ts"
import type { Column, Table } from "./table.ts"

/** One buffered call, encoded. */
export type Write = Insert | Upsert | Update | Delete

interface Common {
  readonly table: Table
  /** For an update or a delete, one row with the key's cells. */
  readonly rows: ReadonlyArray<ReadonlyArray<Cell>>
  /** It must be a statement of its own, in its place: its table is strict, or it holds SQL that may read anything. */
  readonly alone: boolean
}

interface Keyed extends Common {
  readonly key: Key
  /** It changes a unique column or its own key, so writes with other keys can tell whether it came first. */
  readonly keepOrder: boolean
}

export interface Insert extends Common {
  readonly kind: "insert"
}

export interface Upsert extends Keyed {
  readonly kind: "upsert"
  /** ON CONFLICT and the rest, as SQL. */
  readonly clause: string
  /** The columns that its update gives something else than the new row's value. */
  readonly computed: ReadonlyArray<Column>
  /** What it does to the row that it meets, given the new row. Nothing, if only the server can tell. */
  readonly assign: (row: ReadonlyArray<Cell>) => ReadonlyArray<Assignment> | undefined
}

export interface Update extends Keyed {
  readonly kind: "update"
  readonly spelling: string
  readonly set: ReadonlyArray<Assignment>
  readonly shape: UpdateShape
}

/** What updates have in common that differ only in their values. Those can share a statement. */
export interface UpdateShape extends Pick<Update, "alone" | "keepOrder"> {
  readonly example: ReadonlyArray<Assignment>
  /** The table's CHECK constraints on the columns that are set. */
  readonly checks: Table["checks"]
}

export interface Delete extends Keyed {
  readonly kind: "delete"
  readonly spelling: string
}

export const makeInsert = (table: Table, rows: ReadonlyArray<ReadonlyArray<Cell>>): Insert => {
  let alone = table.strict
  for (const row of rows) alone ||= needsOwnStatement(table, row)
  return { kind: "insert", table, rows, alone }
}

export const makeDelete = ({ key, cells, spelling }: Lookup): Delete => ({
  kind: "delete",
  table: key.table,
  rows: [cells],
  alone: key.table.strict || key.table.strictDeletes,
  key,
  spelling,
  keepOrder: false
})

/** A shared statement overrides an identity, for the values that we drew, and so would not refuse a handler's own. */
export const needsOwnStatement = ({ writable }: Table, row: ReadonlyArray<Cell>): boolean => {
  for (let position = 0; position < row.length; position++) {
    const cell = row[position]
    if (cell === undefined) continue
    if (writable[position]?.alwaysIdentity || (isExpression(cell) && mayReadTables(cell.sql))) return true
  }
  return false
}

/** The tables whose rows a write may change. */
export const reachOf = ({ kind, table, alone }: Pick<Write, "kind" | "table" | "alone">): Tables => {
  if (alone) return "all"
  return kind === "delete" ? table.dependents : table.family
}
