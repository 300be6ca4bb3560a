import type { PgTable } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import type pg from "pg"
import { type Connection, type Send, takeConnection } from "../postgres/connection.ts"
import { type ConnectionLost, isServerError, mayBeRecordsFault } from "../postgres/failure.ts"
import { type Command, Message } from "../postgres/message.ts"
import type { Catalog } from "../table/catalog.ts"
import { flush } from "../table/flush.ts"
import type { Tables } from "../table/footprint.ts"
import type { Table } from "../table/table.ts"
import { Memory } from "./memory.ts"

/** A transaction's isolation level, as PostgreSQL names it. */
export type Isolation = "serializable" | "repeatable read" | "read committed"

export const ISOLATIONS: ReadonlyArray<Isolation> = ["serializable", "repeatable read", "read committed"]

export const beginStatement = (isolation: Isolation = "serializable"): string => {
  if (!ISOLATIONS.includes(isolation)) throw new TypeError(`\`isolation\` must be one of "${ISOLATIONS.join('", "')}"`)
  return `BEGIN ISOLATION LEVEL ${isolation.toUpperCase()}`
}

/** The savepoint that `checkpoint` sets. User code may not name it. */
export const CHECKPOINT = "millrace_checkpoint"

/** At 64 subtransactions that wrote, every query on the server slows down. */
const MAX_SAVEPOINTS = 62

/** Room for a record that sets more savepoints than any before it. */
const SPARE_SAVEPOINTS = 22

/** A database, as far as a transaction needs it. */
export interface Server {
  readonly pool: pg.Pool
  readonly catalog: Catalog
}

/** Why a transaction takes no more statements. */
export type Halt =
  /** A conflict, an outage or the like. It ends the transaction even if user code caught it. */
  | { readonly _tag: "Aborted"; readonly error: unknown }
  /** One of our own statements failed, which a rewind mends. `suspect` is a hint at the record, and no verdict. */
  | { readonly _tag: "Refused"; readonly error: unknown; readonly suspect: number | undefined }

/**
 * One BEGIN to COMMIT on one connection, with the rows that are not sent yet. Nothing is sent until something needs
 * the server, so a handler that only adds rows runs before any lock or snapshot is taken.
 */
export class OpenTransaction {
  readonly memory: Memory
  readonly number: number
  /** Whether the `closing` of `flushLast` has run. */
  sentClosing = false
  /** When it was opened, or when BEGIN got the queue's lock. */
  startedAt: number = performance.now()
  private halted: Halt | undefined
  /** The savepoints that may have written, released ones included. */
  private savepoints = 0
  /** The most that one run has set. */
  private mostSavepoints = 0
  private state: "unsent" | "beginning" | "open" | "ended" = "unsent"
  private queued: Array<string>
  private checkpointed: { readonly savepoints: number; used: boolean } | undefined
  private readonly tables = new Map<PgTable, Table>()

  constructor(
    readonly server: Server,
    readonly connection: Connection,
    { begin, number, changedTables }: Opening
  ) {
    this.number = number
    this.queued = [begin]
    this.memory = new Memory(changedTables)
  }

  get halt(): Halt | undefined {
    return this.halted
  }

  /** BEGIN is waiting for the queue's lock, which is no record's time. */
  get beginning(): boolean {
    return this.state === "beginning"
  }

  abort(error: unknown): void {
    if (this.halted?._tag !== "Aborted") this.halted = { _tag: "Aborted", error }
  }

  refuse(error: unknown, suspect?: number): void {
    this.halted ??= { _tag: "Refused", error, suspect }
  }

  /** Another record might set too many savepoints, so it is time to commit. */
  get crowded(): boolean {
    return this.savepoints + Math.max(this.mostSavepoints, SPARE_SAVEPOINTS) >= MAX_SAVEPOINTS
  }

  /** Counts a savepoint that user code set, the `nth` of its run. */
  countSavepoint(nth: number): void {
    this.savepoints++
    this.mostSavepoints = Math.max(this.mostSavepoints, nth)
  }

  /** Sends a statement, after any BEGIN or savepoint that is due. Buffered rows stay where they are. */
  readonly send: Send = async (query) => {
    await this.catchUp()
    this.useCheckpoint()
    return this.connection.query<never>(query).catch(this.rethrow)
  }

  /** Sends a statement that needs no transaction, without beginning this one for that alone. */
  readonly peek: Send = (query) =>
    this.state === "unsent" ? this.connection.query<never>(query).catch(this.rethrow) : this.send(query)

  /** Sends the buffered writes that a read of these tables could see. */
  async flush(tables: Tables = "all"): Promise<void> {
    if (!this.memory.buffer.touches(tables)) return
    await this.catchUp()
    await this.sendGroups(tables)
  }

  /**
   * Sends all buffered writes after a checkpoint, when no record's time is running. A BEGIN that is due shares the first
   * one's round trip, and `closing` the last one's. Once that has run, there is no rewind.
   */
  async flushLast(closing?: string): Promise<void> {
    if (!this.memory.buffer.touches("all")) return
    if (this.state !== "unsent") await this.catchUp()
    await this.sendGroups("all", closing)
  }

  /** Marks the point that `rewind` goes back to. The buffer must be empty. */
  checkpoint(): void {
    this.memory.checkpoint()
    if (this.checkpointed?.used === false) return
    if (this.checkpointed !== undefined) this.queued.push(`RELEASE ${CHECKPOINT}`)
    this.queued.push(`SAVEPOINT ${CHECKPOINT}`)
    this.checkpointed = { savepoints: ++this.savepoints, used: false }
  }

  /** Undoes all since the last checkpoint, in the database and in memory. */
  rewind(): void {
    this.memory.rewind()
    if (this.halted?._tag === "Refused") this.halted = undefined
    if (this.checkpointed?.used !== true) return
    this.queued.push(`ROLLBACK TO ${CHECKPOINT}`)
    this.savepoints = this.checkpointed.savepoints
    this.checkpointed.used = false
  }

  /** The model's table if it is at hand. It stays the same for the whole transaction. */
  table(model: PgTable): Table | undefined {
    let table = this.tables.get(model)
    if (table === undefined) {
      table = this.server.catalog.fresh(model)
      if (table !== undefined) this.tables.set(model, table)
    }
    return table
  }

  get usedTables(): ReadonlyArray<Table> {
    return [...this.tables.values()]
  }

  async readTable(model: PgTable): Promise<Table> {
    const table = await this.server.catalog.read(model, this.peek, this.send).catch(this.rethrow)
    this.tables.set(model, table)
    return table
  }

  /** Whether every table used so far is still as it was taken to be. Throws if one no longer fits its model. */
  async tablesHold(): Promise<boolean> {
    for (const [model, table] of this.tables) if ((await this.readTable(model)) !== table) return false
    return true
  }

  /** Runs the checks that are waiting for COMMIT, if the database has any such. */
  async checkDeferred(): Promise<void> {
    const statement = await this.server.catalog.deferredCheck(this.peek)
    if (statement === undefined) return
    await this.flush()
    await this.send(statement)
  }

  /** Resolves only if the server committed. */
  async commit(): Promise<void> {
    await this.flush()
    await this.catchUp()
    this.state = "ended"
    const commit = new Message({ text: "COMMIT" })
    await this.connection.execute(commit)
    // In a transaction that an error aborted, COMMIT succeeds with the reply ROLLBACK.
    if (commit.tags[0] !== "COMMIT") throw new Error("The server rolled the transaction back, after an earlier error")
  }

  /** Rolls back, unless committed, and releases the connection. One with a running statement is given up instead. */
  async close(): Promise<void> {
    const open = this.state === "open" || this.state === "beginning"
    this.state = "ended"
    if (open && !this.connection.busy) {
      this.connection.deadlineMs = 2_000
      await this.connection.query("ROLLBACK").catch(this.connection.lose)
    }
    await this.connection.release()
  }

  private async sendGroups(tables: Tables, closing?: string): Promise<void> {
    const write = (command: Command, isLast: boolean) => this.write(command, isLast ? closing : undefined)
    const refusal = await flush(this.memory.takeUnsent(tables), this.send, write)
    if (refusal === undefined) return
    this.refuse(refusal.error, refusal.suspect)
    this.rethrow(refusal.error)
  }

  private async write(command: Command, closing: string | undefined): Promise<void> {
    this.checkGoesOn()
    const begin = this.state === "unsent" ? this.queued.splice(0).join("; ") : undefined
    const message = new Message(command, begin, closing && `RELEASE ${CHECKPOINT}; ${closing}`)
    if (begin !== undefined) this.state = "beginning"
    this.useCheckpoint()
    try {
      await this.connection.execute(message)
      this.sentClosing = message.reached === "after"
    } catch (error) {
      const { reached } = message
      if (reached === "command") throw error
      if (reached === "after") this.abort(error)
      else if (reached === "before" || begin === undefined || !isServerError(error)) this.failToBegin(error)
      else {
        // One at a time, to learn whose error that was.
        this.queued = [begin]
        await this.catchUp()
        return await this.write(command, closing)
      }
      throw error
    } finally {
      this.noteBegun()
    }
  }

  /** From here on, a rewind has something to undo on the server. */
  private useCheckpoint(): void {
    if (this.checkpointed !== undefined) this.checkpointed.used = true
  }

  /** Sends the BEGIN and the savepoint commands that are due. */
  private async catchUp(): Promise<void> {
    this.checkGoesOn()
    if (this.queued.length === 0) return
    if (this.state === "unsent") this.state = "beginning"
    try {
      await this.connection.execute(new Message({ text: this.queued.splice(0).join("; ") }))
    } catch (error) {
      if (this.beginning) this.failToBegin(error)
      else this.abort(error)
      throw error
    } finally {
      this.noteBegun()
    }
  }

  private checkGoesOn(): void {
    if (this.state === "ended") throw new Error("The transaction has ended")
    if (this.halted !== undefined) throw this.halted.error
  }

  /** BEGIN may have stopped halfway, with a lock that only the session's end gives back. */
  private failToBegin(error: unknown): void {
    this.abort(error)
    this.connection.lose(error)
  }

  private noteBegun(): void {
    if (this.beginning) [this.state, this.startedAt] = ["open", performance.now()]
  }

  private readonly rethrow = (error: unknown): never => {
    if (!mayBeRecordsFault(error)) this.abort(error)
    throw error
  }
}

/** How a transaction starts. */
export interface Opening {
  /** The SQL that begins it. */
  readonly begin: string
  /** 1, and one more for each conflict that the same work has met. */
  readonly number: number
  readonly changedTables?: Set<number> | undefined
}

/** Gives `use` a transaction on a connection of its own, and rolls back whatever that has not committed. */
export const withTransaction = <A, E, E2, R>(
  server: Server,
  opening: Opening,
  onUnreachable: (error: ConnectionLost) => E2,
  use: (transaction: OpenTransaction) => Effect.Effect<A, E, R>
): Effect.Effect<A, E | E2, R> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.matchEffect(restore(takeConnection(server.pool)), {
      onFailure: (error): Effect.Effect<never, E | E2> => Effect.fail(onUnreachable(error)),
      onSuccess: (connection) => {
        const transaction = new OpenTransaction(server, connection, opening)
        const used = Effect.exit(restore(Effect.suspend(() => use(transaction))))
        return Effect.flatMap(used, (exit) =>
          Effect.zipRight(
            Effect.promise(() => transaction.close()),
            exit
          )
        )
      }
    })
  )
