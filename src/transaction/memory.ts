import { Defaults } from "../table/defaults.ts"
import type { Found } from "../table/fetch.ts"
import { overlap, type Tables } from "../table/footprint.ts"
import type { Group } from "../table/group.ts"
import type { Key, Lookup } from "../table/key.ts"
import { RowCache } from "../table/row-cache.ts"
import type { Column, StoredRow, Table } from "../table/table.ts"
import { reachOf, type Write } from "../table/write.ts"
import { WriteBuffer } from "../table/write-buffer.ts"
import { isWrite, type Step } from "./step.ts"

/** Beyond this many, PostgreSQL by default joins a table's predicate locks into one on the whole table. */
const FEW_KEYS = 32

/** What has become of the steps of the run whose turn it is. */
interface Turn {
  readonly owner: number
  readonly cacheMark: number
  /** Its writes that are not in the buffer yet. */
  staged: Array<Write>
  /** Some of its work has joined the buffer or reached the server, so only a rewind can undo it. */
  published: boolean
  /** It wrote where a check may be waiting for COMMIT. */
  mayHaveDeferred: boolean
}

interface Checkpoint {
  time: number
  /** Where each column's drawn defaults stood. */
  readonly places: ReadonlyMap<Defaults, number>
  /** The tables that writes have reached on the server since. */
  sent: Tables
}

/**
 * The database as a transaction has it in memory: rows that it has read, writes that it has not sent, and ids that it
 * has drawn. Runs change it one at a time: each `open`s a turn, and that is then kept or dropped.
 */
export class Memory {
  readonly rows: RowCache
  readonly buffer: WriteBuffer = new WriteBuffer()
  /** Counts the writes. */
  time = 0
  private current: Turn = { owner: 0, cacheMark: 0, staged: [], published: false, mayHaveDeferred: false }
  private readonly changedAt = new Map<Tables, number>()
  private readonly defaults = new Map<Column, Defaults>()
  /** The tables that rows were read from, and whether all of those were locked. */
  private readonly fetched = new Map<Table, { locked: boolean; keys: number }>()
  /** Keys that the server could not read. */
  private readonly malformed = new Map<Key, Set<string>>()
  private checkpointed: Checkpoint = { time: 0, places: new Map(), sent: [] }

  /** `changedTables`: at read committed, the oids of the tables whose rows this handler is known to change. */
  constructor(private readonly changedTables?: Set<number>) {
    this.rows = new RowCache(changedTables === undefined)
  }

  get turn(): Readonly<Turn> {
    return this.current
  }

  /** Starts a run's turn with the steps that it has taken so far, unless what it learned is outdated or not at hand. */
  open(owner: number, steps: ReadonlyArray<Step>): "holds" | "stale" | "unknown" {
    for (const step of steps) if (step.kind === "read" && this.lacks(step.lookup)) return "unknown"
    this.current = { owner, cacheMark: this.rows.mark, staged: [], published: false, mayHaveDeferred: false }
    for (let i = 0; i < steps.length; i++) {
      const step = steps[i]
      if (step !== undefined && this.holds(step)) this.take(step)
      else {
        for (const taken of steps.slice(0, i).reverse()) if (taken.kind === "draw") taken.defaults.next = taken.place
        this.drop()
        return "stale"
      }
    }
    return "holds"
  }

  /** Adds a step to the turn. */
  take(step: Step): void {
    if (step.kind === "draw") step.defaults.next = step.place + 1
    if (!isWrite(step)) return
    // Most records write once, and a first push would make room for seventeen.
    if (this.current.staged.length === 0) this.current.staged = [step]
    else this.current.staged.push(step)
    this.current.mayHaveDeferred ||= step.alone
    this.rows.apply(step)
    this.changedAt.set(reachOf(step), ++this.time)
    if (step.kind !== "insert" && step.table.lockable) this.changedTables?.add(step.table.oid)
  }

  /** Notes a write of the turn that went straight to the server. */
  wrote(tables: Tables): void {
    this.rows.forget(tables)
    this.noteSent(tables)
    this.changedAt.set(tables, ++this.time)
    this.current.published = true
    this.current.mayHaveDeferred ||= tables === "all"
  }

  /** Hands the turn's writes to the buffer. */
  publish(): void {
    const { current } = this
    for (const write of current.staged) this.buffer.add(write, current.owner)
    current.published ||= current.staged.length > 0
    current.staged = []
  }

  /** Takes out of the buffer what a read of these tables could see, to be sent. */
  takeUnsent(tables: Tables): ReadonlyArray<Group> {
    const groups = this.buffer.take(tables)
    for (const { first } of groups) this.noteSent(reachOf(first))
    return groups
  }

  /** Forgets the turn's writes that are not published. The ids that it took stay taken, as in a sequence. */
  drop(): void {
    this.current.staged = []
    this.rows.undo(this.current.cacheMark)
  }

  /** Whether a read of these tables could see a write of the turn that is not published. */
  stages(tables: Tables): boolean {
    return this.current.staged.some((write) => overlap(reachOf(write), tables))
  }

  checkpoint(): void {
    this.rows.settle()
    this.checkpointed = {
      time: this.time,
      places: new Map([...this.defaults.values()].map((it) => [it, it.next])),
      sent: []
    }
  }

  /** Goes back to the checkpoint. */
  rewind(): void {
    this.current.staged = []
    this.buffer.take("all")
    this.rows.undo(0)
    // The rollback gives their locks up.
    for (const table of this.fetched.keys()) if (this.locks(table)) this.rows.forget(table.family)
    for (const [table, reads] of this.fetched) reads.locked ||= this.locks(table)
    this.time++
    for (const [tables, time] of this.changedAt)
      if (time > this.checkpointed.time) this.changedAt.set(tables, this.time)
    this.checkpointed.time = this.time
    this.checkpointed.sent = []
    for (const defaults of this.defaults.values()) defaults.next = this.checkpointed.places.get(defaults) ?? 0
  }

  /** Takes the server's answers. A lookup that it left out is never asked in a shared statement again. */
  remember(key: Key, asked: ReadonlyArray<Lookup>, found: Found, locked: boolean): void {
    const { table } = key
    const before = this.fetched.get(table) ?? { locked, keys: 0 }
    this.fetched.set(table, { locked: locked && before.locked, keys: before.keys + asked.length })
    if (table.plain && key.unique) this.rows.put(key, found, !overlap(this.checkpointed.sent, table.family))
    for (const lookup of found.size < asked.length ? asked : []) {
      if (this.lacks(lookup)) this.malformed.set(key, (this.malformed.get(key) ?? new Set()).add(lookup.spelling))
    }
  }

  /** Whether its row can be read together with others, and kept. */
  canCache({ key, spelling }: Lookup): boolean {
    return key.table.plain && key.unique && this.malformed.get(key)?.has(spelling) !== true
  }

  /** Whether a shared statement should fetch its row. */
  lacks(lookup: Lookup): boolean {
    return this.rows.get(lookup) === undefined && this.canCache(lookup)
  }

  /** At read committed, another transaction could change a row between our read and our late write, unless it is locked. */
  locks(table: Table): boolean {
    return this.changedTables?.has(table.oid) === true
  }

  /** It has just turned out to change a table from which it read without locks. A rewind has those read again. */
  get lockedTooLate(): boolean {
    if (this.changedTables === undefined) return false
    for (const [table, { locked }] of this.fetched) if (!locked && this.locks(table)) return true
    return false
  }

  /** It has read many rows of a table that it writes. Two such transactions at once are all but sure to conflict. */
  get isContended(): boolean {
    if (this.fetched.size === 0) return false
    for (const [{ family }, { keys }] of this.fetched) if (keys > FEW_KEYS && this.changedSince(family, 0)) return true
    return false
  }

  changedSince(tables: Tables, time: number): boolean {
    for (const [changed, at] of this.changedAt) if (at > time && overlap(changed, tables)) return true
    return false
  }

  defaultsOf(column: Column): Defaults {
    const defaults = this.defaults.get(column) ?? new Defaults(column)
    this.defaults.set(column, defaults)
    return defaults
  }

  /** The serial column that an insert leaves to the server, while ids that are drawn for it wait to be taken. */
  skippedSerial({ kind, table, rows, alone }: Write): Column | undefined {
    if (this.defaults.size === 0 || alone || (kind !== "insert" && kind !== "upsert")) return undefined
    return table.serials.find((column) => {
      const defaults = this.defaults.get(column)
      return defaults?.at(defaults.next) !== undefined && rows.some((row) => row[column.position] === undefined)
    })
  }

  private noteSent(tables: Tables): void {
    const { sent } = this.checkpointed
    this.checkpointed.sent = sent === "all" || tables === "all" ? "all" : [...new Set([...sent, ...tables])]
  }

  private holds(step: Step): boolean {
    switch (step.kind) {
      case "read":
        return isSameRow(this.rows.get(step.lookup), step.row)
      case "draw":
        return step.defaults.next === step.place
      case "query":
        return !this.changedSince(step.tables, step.at)
      case "direct":
        return false
      case "guess":
      case "outside":
        return true
      default:
        return this.skippedSerial(step) === undefined
    }
  }
}

const isSameRow = (now: StoredRow | null | undefined, then: StoredRow | null): boolean =>
  now === then || (!!now && then !== null && now.every((text, i) => text === then[i]))
