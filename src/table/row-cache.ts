import type { Cell } from "../model/encoder.ts"
import { type Assignment, afterAssignment, type Now } from "./assignment.ts"
import type { Found } from "./fetch.ts"
import { overlap, type Tables } from "./footprint.ts"
import { hasNull, isLoose, type Key, type Lookup, spell, spellInserted, storedCell } from "./key.ts"
import type { StoredRow, Table } from "./table.ts"
import { reachOf, type Upsert, type Write } from "./write.ts"

/** One row, shared by all the keys and spellings that name it. Once emptied, only an undo fills it again. */
interface Slot {
  row: StoredRow | undefined
}

/** What is known through one unique key, by spelling. */
interface Index {
  readonly key: Key
  readonly slots: Map<string, Slot>
  /** The spellings that name no row. The loose ones are apart, since any insert may end that. */
  readonly absent: Set<string>
  readonly looseAbsent: Set<string>
  /** Some slot has a loose spelling, so a key that is not here may still name one of these rows. */
  loose: boolean
}

/** The rows that a transaction has read, as its writes have left them. It keeps only what is certain. */
export class RowCache {
  /** The transaction's time, once a write has needed it and the server has told it. */
  now: Now | "wanted" | undefined
  /** How often all that was known of a table has been dropped. */
  losses = 0
  private readonly tables = new Map<Table, Array<Index>>()
  /** Tables whose every unsent write is to a row that is here, and so cannot bear on a row that is not. */
  private readonly mirrored = new Set<Table>()
  /** How to take back each change. Forgetting is always safe, and so needs no entry. */
  private readonly journal: Array<() => unknown> = []
  private journaling = true

  /** `absenceHolds`: no write of ours can meet a row that was found absent. At read committed, one can. */
  constructor(private readonly absenceHolds: boolean) {}

  /** The row, `null` if there is none, or nothing if the server must be asked. */
  get({ key, spelling }: Lookup): StoredRow | null | undefined {
    const index = this.indexOf(key)
    if (index === undefined) return undefined
    return index.slots.get(spelling)?.row ?? (absentOf(index, spelling).has(spelling) ? null : undefined)
  }

  /** Whether these rows can be fetched without sending the table's writes first. */
  canFetchPast({ table, columns }: Key, lookups: ReadonlyArray<Lookup>): boolean {
    // A mirrored update may have changed a column that is in no unique key.
    if (!columns.every(({ unique }) => unique)) return false
    if (!this.mirrored.has(table) || this.tables.get(table)?.some(({ loose }) => loose)) return false
    return lookups.every(({ spelling }) => !isLoose(spelling) && !hasNull(spelling))
  }

  /** Takes the server's answers, which must show all writes that are not mirrored here. `lasting`: no undo can make them wrong. */
  put(key: Key, found: Found, lasting: boolean): void {
    const index = this.indexOf(key) ?? this.addIndex(key)
    this.mirrored.add(key.table)
    this.journaling = !lasting
    for (const [{ spelling }, row] of found) {
      // By a key that is new here, it may be a row that we know better than the server does.
      if (index.slots.get(spelling)?.row !== undefined) continue
      if (row === null) this.markAbsent(index, spelling)
      else this.name(index, spelling, this.register(key.table, row))
    }
    this.journaling = true
  }

  /** Makes the cache show a write. */
  apply(write: Write): void {
    if (this.tables.size === 0) return
    const { table } = write
    this.forget(reachOf(write), write.alone ? undefined : table)
    if (write.alone || !this.tables.has(table)) return
    if (!this.show(write)) this.mirrored.delete(table)
  }

  /** A point that `undo` can go back to, until `settle`. */
  get mark(): number {
    return this.journal.length
  }

  undo(mark: number): void {
    while (this.journal.length > mark) this.journal.pop()?.()
  }

  settle(): void {
    this.journal.length = 0
  }

  forget(tables: Tables, except?: Table): void {
    for (const table of this.tables.keys()) {
      if (table === except || !overlap(table.family, tables)) continue
      this.tables.delete(table)
      this.mirrored.delete(table)
      this.losses++
    }
  }

  /** True if the write's rows are here now. */
  private show(write: Write): boolean {
    if (write.kind === "insert") return write.rows.filter((row) => !this.insert(write.table, row)).length === 0
    if (write.keepOrder || !write.key.unique) this.forget(write.table.family)
    else if (write.kind === "upsert") return this.upsert(write, write.rows[0] ?? [])
    else return this.change(write.key, write.spelling, write.kind === "update" ? write.set : null)
    return false
  }

  private indexOf(key: Key): Index | undefined {
    for (const index of this.tables.get(key.table) ?? []) if (index.key === key) return index
    return undefined
  }

  /** Makes the rows that are here known by one more key. */
  private addIndex(key: Key): Index {
    const others = this.tables.get(key.table) ?? []
    const index: Index = { key, slots: new Map(), absent: new Set(), looseAbsent: new Set(), loose: false }
    this.journaling = false
    for (const slot of others.flatMap(({ slots }) => [...slots.values()])) {
      for (const { spelling } of slot.row === undefined ? [] : namesOf([index], slot.row))
        this.name(index, spelling, slot)
    }
    this.journaling = true
    // An undo could fill a slot that this index has passed over.
    if (others.length > 0 && this.mark > 0) this.journal.push(() => this.forget(key.table.family))
    this.tables.set(key.table, [...others, index])
    return index
  }

  /** Gives the row's one slot, which is then known by each key. */
  private register(table: Table, row: StoredRow): Slot {
    const names = namesOf(this.tables.get(table) ?? [], row)
    let slot: Slot | undefined
    for (const { index, spelling } of names) {
      const known = index.slots.get(spelling)
      if (known?.row !== undefined) slot = known
    }
    slot ??= { row: undefined }
    this.fill(slot, row)
    for (const { index, spelling } of names) this.name(index, spelling, slot)
    return slot
  }

  private insert(table: Table, cells: ReadonlyArray<Cell>): boolean {
    let asked = false
    for (const index of this.tables.get(table) ?? []) {
      const spelling = spellInserted(index.key.columns, cells)
      asked ||= index.absent.has(spelling) || index.looseAbsent.size > 0
      if (index.looseAbsent.size > 0) index.looseAbsent.clear()
      if (isLoose(spelling)) index.absent.clear()
      else if (index.absent.delete(spelling)) this.journal.push(() => index.absent.add(spelling))
    }
    // If its key is taken, the server will refuse the row, and a rewind undoes this.
    const row = asked ? certainRow(table, cells) : undefined
    if (row !== undefined) this.register(table, row)
    return row !== undefined
  }

  private upsert({ table, key, assign }: Upsert, cells: ReadonlyArray<Cell>): boolean {
    const spelling = spellInserted(key.columns, cells)
    if (!this.absenceHolds) this.indexOf(key)?.absent.delete(spelling)
    const row = this.get({ key, cells, spelling })
    if (isLoose(spelling) || hasNull(spelling)) {
      this.forget(table.family)
      return false
    }
    if (row === null) return this.insert(table, cells)
    const shown = this.change(key, spelling, assign(cells))
    // It may insert a row, which another key then names.
    for (const index of row === undefined ? (this.tables.get(table) ?? []) : []) {
      index.looseAbsent.clear()
      if (index.key !== key) index.absent.clear()
    }
    return shown
  }

  /** Updates a row, or with `null` deletes it. With no `set`, only the server can tell what became of it. */
  private change(key: Key, spelling: string, set: ReadonlyArray<Assignment> | null | undefined): boolean {
    const { table } = key
    const index = this.indexOf(key) ?? this.addIndex(key)
    const indexes = this.tables.get(table) ?? []
    const slot = index.slots.get(spelling)
    const before = slot?.row
    const rekeys = (it: Index) =>
      set === undefined
        ? it.key.columns.some(({ unique }) => !unique)
        : set?.some(({ column }) => it.key.columns.includes(column))
    if (hasNull(spelling) || indexes.some(rekeys)) this.forget(table.family)
    else if (slot !== undefined && before !== undefined) {
      this.fill(slot, set ? afterUpdate(table, before, set, this.askNow) : undefined)
      if (set === null) for (const name of namesOf(indexes, before)) this.markAbsent(name.index, name.spelling)
    } else if ((index.loose || isLoose(spelling)) && !absentOf(index, spelling).has(spelling)) {
      this.forget(table.family)
    }
    return slot?.row !== undefined
  }

  private fill(slot: Slot, row: StoredRow | undefined): void {
    const before = slot.row
    slot.row = row
    if (this.journaling)
      this.journal.push(() => {
        slot.row = before
      })
  }

  private name(index: Index, spelling: string, slot: Slot): void {
    const before = index.slots.get(spelling)
    if (before === slot) return
    index.slots.set(spelling, slot)
    index.loose ||= isLoose(spelling)
    absentOf(index, spelling).delete(spelling)
    if (this.journaling)
      this.journal.push(() => (before === undefined ? index.slots.delete(spelling) : index.slots.set(spelling, before)))
  }

  private markAbsent(index: Index, spelling: string): void {
    absentOf(index, spelling).add(spelling)
    if (this.journaling) this.journal.push(() => absentOf(index, spelling).delete(spelling))
  }

  private readonly askNow = (): Now | undefined => {
    this.now ??= "wanted"
    return this.now === "wanted" ? undefined : this.now
  }
}

const absentOf = (index: Index, spelling: string): Set<string> => (isLoose(spelling) ? index.looseAbsent : index.absent)

/** The row's spelling in each index where it has one of its own. Several rows can share a key with NULL in it. */
const namesOf = (indexes: ReadonlyArray<Index>, row: StoredRow): Array<{ index: Index; spelling: string }> => {
  const names = indexes.map((index) => ({ index, spelling: spell(index.key.columns, row) }))
  return row.includes(null) ? names.filter(({ index, spelling }) => index.key.nullsEqual || !hasNull(spelling)) : names
}

/** The row that the server will store for these cells, if that is certain. */
const certainRow = ({ columns, writable }: Table, cells: ReadonlyArray<Cell>): StoredRow | undefined => {
  const row = columns.map((column) => storedCell(column, cells[column.position]))
  return writable.length === columns.length && row.every((text) => text !== undefined) ? row : undefined
}

/** The row after an update, if that is certain. */
const afterUpdate = (
  { columns, writable }: Table,
  before: StoredRow,
  set: ReadonlyArray<Assignment>,
  now: () => Now | undefined
): StoredRow | undefined => {
  if (set.length > 0 && writable.length < columns.length) return undefined
  const row = [...before]
  for (const assignment of set) {
    const { position } = assignment.column
    const text = afterAssignment(assignment, before[position] ?? null, now)
    if (text === undefined) return undefined
    row[position] = text
  }
  return row
}
