import { type Cell, isExpression } from "../model/encoder.ts"
import { mayReadTables } from "../model/expression.ts"
import type { Layout } from "./layout.ts"

/** What makes a write an upsert. */
export interface OnConflict {
  /** As SQL. */
  readonly clause: string
  /** The positions of the target's cells. */
  readonly key: ReadonlyArray<number>
  /** The update touches a unique column, so rows with different keys must stay in order too. */
  readonly keepOrder: boolean
}

/** One call of `Tx.add` or `Tx.upsert`, encoded. */
export interface Write {
  readonly layout: Layout
  readonly rows: ReadonlyArray<ReadonlyArray<Cell>>
  /** It must be a statement of its own, in its place: its table is strict, or a cell is SQL that may read anything. */
  readonly alone: boolean
  readonly conflict?: OnConflict
}

/** Writes that go to the server together. */
export interface Group extends Write {
  readonly rows: Array<ReadonlyArray<Cell>>
  /** For each row, the index of the record that wrote it. */
  readonly owners: Array<number>
}

export const makeWrite = (layout: Layout, rows: ReadonlyArray<ReadonlyArray<Cell>>): Write => ({
  layout,
  rows,
  alone: layout.strict || rows.some(readsTables)
})

const readsTables = (row: ReadonlyArray<Cell>): boolean => {
  for (const cell of row) if (isExpression(cell) && mayReadTables(cell.sql)) return true
  return false
}

/** Whether a write might change or delete rows that are already in a table. A plain insert cannot. */
export const mayChangeRows = (write: Write, table: Layout): boolean =>
  write.alone || (write.conflict !== undefined && write.layout.related.includes(table.oid))

export const hasExpression = (row: ReadonlyArray<Cell>): boolean => row.some(isExpression)

/** Rows on their way to the server, in as few groups as give the same result as writing them one by one. */
export class WriteBuffer {
  groups: Array<Group> = []

  get empty(): boolean {
    return this.groups.length === 0
  }

  add(write: Write, owner: number): void {
    let group = write.alone ? undefined : this.groupFor(write)
    if (group === undefined) {
      group = { ...write, rows: [], owners: [] }
      this.groups.push(group)
    }
    for (const row of write.rows) {
      group.rows.push(row)
      group.owners.push(owner)
    }
  }

  /** Empties the buffer. */
  take(): ReadonlyArray<Group> {
    const groups = this.groups
    this.groups = []
    return groups
  }

  /** Joining an earlier group overtakes every group after it, so none of those may be able to tell. */
  private groupFor(write: Write): Group | undefined {
    for (let i = this.groups.length - 1; i >= 0; i--) {
      const group = this.groups[i]
      if (group === undefined || group.alone) return undefined
      if (group.layout === write.layout && group.conflict?.clause === write.conflict?.clause) return group
      if (group.layout.related.includes(write.layout.oid)) return undefined
    }
    return undefined
  }
}
