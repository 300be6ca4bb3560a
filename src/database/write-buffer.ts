import type { Cell } from "../model/encoder.ts"
import type { Layout } from "./layout.ts"

/** One call of `Tx.add`, encoded. */
export interface Write {
  readonly layout: Layout
  readonly rows: ReadonlyArray<ReadonlyArray<Cell>>
  /** It must be a statement of its own, in its place: its table is strict, or a cell is SQL that may read anything. */
  readonly alone: boolean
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
  alone: layout.strict || rows.some(hasExpression)
})

export const hasExpression = (row: ReadonlyArray<Cell>): boolean => {
  for (const cell of row) if (typeof cell === "object" && cell !== null) return true
  return false
}

/** Rows on their way to the server, in as few groups as give the same result as writing them one by one. */
export class WriteBuffer {
  private groups: Array<Group> = []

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
      if (group.layout === write.layout) return group
      if (group.layout.related.includes(write.layout.oid)) return undefined
    }
    return undefined
  }
}
