import type { Cell } from "../model/encoder.ts"
import type { Send } from "../postgres/connection.ts"
import { selectText } from "./fetch.ts"
import type { Column } from "./table.ts"

/** Whether a row leaves the column to a default that this role can work out beforehand. A cast would pad these types. */
export const canDraw = (column: Column, cells: ReadonlyArray<Cell>): boolean =>
  cells[column.position] === undefined && column.defaultSql !== null && !/^(bpchar|bit)$/.test(column.base.name)

/**
 * Values of one column's default, such as ids, drawn from the server ahead of the rows that will have them. Records
 * take them in order. One that runs ahead is promised the place that it is likely to get.
 */
export class Defaults {
  /** The place of the first value that no record has taken. */
  next = 0
  private readonly values: Array<string | null> = []
  /** The place after the last that is promised. */
  private promised = 0
  /** The place after the last that records which have not started are likely to take. */
  private expected = 0
  private readonly byRow = new Map<string, number>()

  constructor(readonly column: Column) {}

  /** Nothing, if it is not drawn yet. */
  at(place: number): string | null | undefined {
    return this.values[place]
  }

  /** Records that mean to create the same `row` share a place, since only the first of them will. */
  promise(row: string | undefined): number {
    const known = row === undefined ? undefined : this.byRow.get(row)
    if (known !== undefined && known >= this.next) return known
    const place = Math.max(this.promised, this.next)
    this.promised = place + 1
    if (row !== undefined) this.byRow.set(row, place)
    return place
  }

  /** The place of the run whose turn it is. */
  promiseNext(): number {
    this.promised = Math.max(this.promised, this.next + 1)
    return this.next
  }

  /** Besides the run whose turn it is, this many records are likely to take one. */
  expect(count: number): void {
    this.expected = this.next + 1 + count
  }

  /** Draws what is promised or expected and no more, since a sequence does not take back what is left over. */
  async draw(send: Send): Promise<void> {
    const count = Math.max(this.promised, this.expected) - this.values.length
    if (count <= 0) return
    const { defaultSql, declared, base } = this.column
    // A cast cuts short a text that an insert refuses.
    const type = /^(varchar|varbit)$/.test(base.name) ? base.sql : declared
    const rows = await selectText(send, `SELECT (${defaultSql})::${type} FROM generate_series(1, ${count})`)
    for (const [value = null] of rows) this.values.push(value)
  }
}
