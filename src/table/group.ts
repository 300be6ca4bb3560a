import type { Cell } from "../model/encoder.ts"
import { isLoose, spell, spellInserted } from "./key.ts"
import type { Column } from "./table.ts"
import type { Write } from "./write.ts"

/** Writes of one kind to one table, which go to the server together. */
export class Group {
  readonly writes: Array<Write> = []
  /** For each of the writes' rows, the index of the record that wrote it. */
  readonly owners: Array<number> = []
  /** Whether any of them has `keepOrder`. */
  keepOrder = false
  /** The columns that its updates set, and the serial columns that its inserts give a value. */
  readonly assigned: Set<Column> = new Set()
  /** The serial columns that some of its inserts leave to the sequence. */
  readonly unassigned: Set<Column> = new Set()
  /** What its rows hold in some columns. Worked out on demand, since most groups are never asked. */
  private readonly held = new Map<ReadonlyArray<Column>, { spellings: Set<string>; loose: boolean; count: number }>()

  constructor(
    readonly first: Write,
    owner: number
  ) {
    this.add(first, owner)
  }

  get rows(): Array<ReadonlyArray<Cell>> {
    const rows: Array<ReadonlyArray<Cell>> = []
    for (const write of this.writes) for (const row of write.rows) rows.push(row)
    return rows
  }

  takes(write: Write): boolean {
    const { first } = this
    if (first.alone || first.table !== write.table) return false
    if (first.kind === "insert" || write.kind === "insert") return first.kind === write.kind
    if (first.kind === "upsert" && write.kind === "upsert") return first.clause === write.clause
    return first.kind === write.kind && first.key === write.key
  }

  add(write: Write, owner: number): void {
    this.writes.push(write)
    for (let i = 0; i < write.rows.length; i++) this.owners.push(owner)
    if (write.kind !== "insert") this.keepOrder ||= write.keepOrder
    if (write.kind === "update") for (const { column } of write.set) this.assigned.add(column)
    else if (write.kind !== "delete") {
      for (const column of write.table.serials) {
        for (const row of write.rows) (row[column.position] === undefined ? this.unassigned : this.assigned).add(column)
      }
    }
  }

  /** Whether one of its rows has this value in these columns. Nothing, if that is not certain. */
  holds(columns: ReadonlyArray<Column>, spelling: string): boolean | undefined {
    const held = this.held.get(columns) ?? { spellings: new Set(), loose: false, count: 0 }
    if (held.count === 0) this.held.set(columns, held)
    for (; held.count < this.writes.length; held.count++) {
      const write = this.writes[held.count]
      for (const each of write === undefined ? [] : spellingsOf(write, columns)) {
        held.spellings.add(each)
        held.loose ||= isLoose(each)
      }
    }
    if (isLoose(spelling)) return undefined
    return held.spellings.has(spelling) || (held.loose ? undefined : false)
  }
}

/** What a write's rows hold in these columns. Of an update or a delete, only the key's are known. */
export const spellingsOf = ({ kind, rows }: Write, columns: ReadonlyArray<Column>): ReadonlyArray<string> =>
  rows.map((row) => (kind === "insert" || kind === "upsert" ? spellInserted(columns, row) : spell(columns, row)))
