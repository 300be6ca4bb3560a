import type { PgTable } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type pg from "pg"
import { acquireConnection, type Connection, type Query } from "./connection.ts"
import { type ConnectionLost, classify } from "./failure.ts"
import { flush, type Refusal } from "./flush.ts"
import type { Layout, Layouts } from "./layout.ts"
import { mayChangeRows, type Write, WriteBuffer } from "./write-buffer.ts"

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
  readonly layouts: Layouts
}

/**
 * One BEGIN to COMMIT on one connection, with the rows that are not sent yet. Nothing is sent until something needs
 * the server, so a handler that only adds rows runs before any lock or snapshot is taken.
 */
export class OpenTransaction {
  readonly buffer: WriteBuffer = new WriteBuffer()
  /** The rows that `Tx.getOrCreate` found, by table and key. Whatever may change them empties this. */
  readonly remembered: Map<Layout, Map<string, Readonly<Record<string, unknown>>>> = new Map()
  /** Keep each write among its attempt's follow-ups, so that the rows can be shown. */
  showWrites = false
  /** A conflict, an outage or the like. It ends the transaction even if user code caught it. */
  fatal: { readonly error: unknown } | undefined
  /** A failed flush. It ends the transaction unless that is rewound. */
  refusal: Refusal | undefined
  /** BEGIN is waiting for its turn, which is no record's time. */
  beginning = false
  /** The savepoints that may have written, released ones included. */
  private savepoints = 0
  /** The most that one attempt has set. */
  private mostSavepoints = 0
  private state: "unsent" | "open" | "ended" = "unsent"
  private queued: Array<string>
  private checkpointed: { readonly savepoints: number; used: boolean } | undefined
  private readonly layouts = new Map<PgTable, Layout>()

  constructor(
    readonly server: Server,
    readonly connection: Connection,
    begin: string,
    /** 1, and one more for each conflict that the same work has met. */
    readonly number: number
  ) {
    this.queued = [begin]
  }

  /** Another record might set too many savepoints, so it is time to commit. */
  get crowded(): boolean {
    return this.savepoints + Math.max(this.mostSavepoints, SPARE_SAVEPOINTS) >= MAX_SAVEPOINTS
  }

  /** Counts a savepoint that user code set, the `nth` of its attempt. */
  countSavepoint(nth: number): void {
    this.savepoints++
    this.mostSavepoints = Math.max(this.mostSavepoints, nth)
  }

  /** Sends a statement, after any BEGIN or savepoint that is due. Buffered rows stay where they are. */
  async send<Row extends pg.QueryResultRow>(query: Query): Promise<pg.QueryResult<Row>> {
    await this.catchUp()
    this.useCheckpoint()
    return this.connection.query<Row>(query).catch(this.rethrow)
  }

  /** Buffers a write of the record with the index `owner`. */
  add(write: Write, owner: number): void {
    this.buffer.add(write, owner)
    if (this.remembered.size === 0) return
    for (const table of this.remembered.keys()) if (mayChangeRows(write, table)) this.remembered.delete(table)
  }

  async flush(): Promise<void> {
    if (this.buffer.empty) return
    await this.catchUp()
    this.useCheckpoint()
    this.refusal = await flush(this.connection, this.buffer.take())
    if (this.refusal !== undefined) this.rethrow(this.refusal.error)
  }

  /** Marks the point that `rewind` goes back to. The buffer must be empty. */
  checkpoint(): void {
    if (this.checkpointed?.used === false) return
    if (this.checkpointed !== undefined) this.queued.push(`RELEASE ${CHECKPOINT}`)
    this.queued.push(`SAVEPOINT ${CHECKPOINT}`)
    this.checkpointed = { savepoints: ++this.savepoints, used: false }
  }

  /** Undoes all since the last checkpoint, in the database and in memory. */
  rewind(): void {
    this.buffer.take()
    this.remembered.clear()
    this.refusal = undefined
    if (this.checkpointed?.used !== true) return
    this.queued.push(`ROLLBACK TO ${CHECKPOINT}`)
    this.savepoints = this.checkpointed.savepoints
    this.checkpointed.used = false
  }

  /** The table's layout if it is at hand. It stays the same for the whole transaction. */
  layout(table: PgTable): Layout | undefined {
    let layout = this.layouts.get(table)
    if (layout === undefined) {
      layout = this.server.layouts.fresh(table)
      if (layout !== undefined) this.layouts.set(table, layout)
    }
    return layout
  }

  async readLayout(table: PgTable): Promise<Layout> {
    const layout = await this.server.layouts.read(table, this.peek).catch(this.rethrow)
    this.layouts.set(table, layout)
    return layout
  }

  /** Whether every table written so far is still as it was taken to be. Throws if one no longer fits its model. */
  async layoutsHold(): Promise<boolean> {
    for (const [table, layout] of this.layouts) if ((await this.readLayout(table)) !== layout) return false
    return true
  }

  /** Runs the checks that are waiting for COMMIT, if the database has any such. */
  async checkDeferred(): Promise<void> {
    const statement = await this.server.layouts.deferredCheck(this.peek)
    if (statement === undefined) return
    await this.flush()
    await this.send(statement)
  }

  /** Resolves only if the server committed. */
  async commit(): Promise<void> {
    await this.flush()
    await this.catchUp()
    this.state = "ended"
    // In a transaction that an error aborted, COMMIT succeeds with the reply ROLLBACK.
    const { command } = await this.connection.query("COMMIT")
    if (command !== "COMMIT") throw new Error("The server rolled the transaction back, after an earlier error")
  }

  /** Rolls back, unless committed. It never waits for a running statement: that connection is given up instead. */
  async close(): Promise<void> {
    const open = this.state === "open"
    this.state = "ended"
    if (!open || this.connection.busy) return
    this.connection.deadlineMs = 2_000
    await this.connection.query("ROLLBACK").catch(this.connection.lose)
  }

  /** Reads the catalog, without beginning the transaction for that alone. */
  private readonly peek = <Row extends pg.QueryResultRow>(query: Query): Promise<pg.QueryResult<Row>> =>
    this.state === "unsent" ? this.connection.query<Row>(query) : this.send<Row>(query)

  /** From here on, a rewind has something to undo on the server. */
  private useCheckpoint(): void {
    if (this.checkpointed !== undefined) this.checkpointed.used = true
  }

  /** Sends the BEGIN and the savepoint commands that are due. */
  private async catchUp(): Promise<void> {
    if (this.state === "ended") throw new Error("The transaction has ended")
    const broken = this.fatal ?? this.refusal
    if (broken !== undefined) throw broken.error
    if (this.queued.length === 0) return
    this.beginning = this.state === "unsent"
    this.state = "open"
    try {
      await this.connection.query(this.queued.splice(0).join("; "))
    } catch (error) {
      this.fatal = { error }
      // BEGIN may have stopped halfway, with a lock that only the session's end gives back.
      if (this.beginning) this.connection.lose(error)
      throw error
    } finally {
      this.beginning = false
    }
  }

  private readonly rethrow = (error: unknown): never => {
    const kind = classify(error)
    if (kind !== "record" && kind !== "unclear") this.fatal ??= { error }
    throw error
  }
}

/** A transaction that starts with the SQL `begin`, and is rolled back with the scope unless it was committed. */
export const openTransaction = (
  server: Server,
  begin: string,
  number: number
): Effect.Effect<OpenTransaction, ConnectionLost, Scope.Scope> =>
  Effect.flatMap(acquireConnection(server.pool), (connection) =>
    Effect.acquireRelease(
      Effect.sync(() => new OpenTransaction(server, connection, begin, number)),
      (transaction) => Effect.promise(() => transaction.close())
    )
  )
