import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type pg from "pg"
import { ConnectionLost, classify, describeError, isServerError } from "./failure.ts"
import type { Message } from "./message.ts"
import { CANCEL_MS, sendCancel, sendRepeated, sendStatements } from "./wire.ts"

export type Query = string | pg.QueryConfig | pg.QueryArrayConfig

/** Runs a statement somewhere. */
export type Send = <Row extends pg.QueryResultRow>(query: Query) => Promise<pg.QueryResult<Row>>

/** A statement that succeeded. */
export interface Executed {
  readonly text: string
  /** How many it wrote or gave. For one that was repeated, how often it ran. */
  readonly rows: number
}

/** Several statements in one text give a result each. */
const countRows = (result: pg.QueryResult | Array<pg.QueryResult>): number =>
  Array.isArray(result) ? result.reduce((rows, each) => rows + countRows(each), 0) : (result.rowCount ?? 0)

const RETURNED = new ConnectionLost("the connection was returned to the pool")

const SILENT = "the server stopped answering"

/** One pooled connection, running one statement at a time. Once lost, it refuses everything. */
export class Connection {
  lost: ConnectionLost | undefined
  /** A server that takes longer than this to answer a statement is taken to be gone. */
  deadlineMs: number | undefined
  /** Told of each statement as it is sent. */
  observe: ((query: Query) => void) | undefined
  /** If set, each statement that succeeds is added. */
  executed: Array<Executed> | undefined
  private running: { readonly result: Promise<unknown>; readonly fail: (error: unknown) => void } | undefined
  private releasing = false
  private cancelling: Promise<void> | undefined

  constructor(
    private readonly client: pg.PoolClient,
    private readonly onOutage?: () => void
  ) {
    client.on("error", this.lose)
  }

  get busy(): boolean {
    return this.running !== undefined
  }

  query<Row extends pg.QueryResultRow = pg.QueryResultRow>(query: Query): Promise<pg.QueryResult<Row>> {
    this.observe?.(query)
    return this.run(typeof query === "string" ? query : query.text, () => this.client.query<Row>(query), countRows)
  }

  /** Only the message's own command is observed, and named by an error. */
  execute(message: Message): Promise<void> {
    const { text, data } = message.command
    this.observe?.(text)
    const send = () =>
      sendStatements(this.client, message.text, message.tags, data).catch((error) => {
        if (isServerError(error) && error.position) error.position = message.positionInCommand(error.position)
        throw error
      })
    return this.run(text, send, () => message.rows)
  }

  /** See `sendRepeated`. */
  repeat(
    text: string,
    parameters: ReadonlyArray<ReadonlyArray<string | null>>,
    results: Array<Array<Record<string, unknown>>>
  ): Promise<void> {
    return this.run(
      text,
      () => sendRepeated(this.client, text, parameters, results),
      () => parameters.length
    )
  }

  /** Asks the server to stop the running statement. The next one waits, so that the request cannot hit it instead. */
  cancel(): void {
    if (this.busy) this.cancelling ??= sendCancel(this.client)
  }

  /** Cancels the running statement, and waits for its end. False if that never comes: the connection is then lost. */
  async interrupt(): Promise<boolean> {
    this.cancel()
    const timer = setTimeout(this.lose, 2 * CANCEL_MS, SILENT)
    await this.running?.result.catch(() => {})
    clearTimeout(timer)
    return this.lost === undefined
  }

  /** Gives the connection up. The pool will close it, which rolls back whatever it had open. */
  readonly lose = (cause: unknown): void => {
    this.lost ??= new ConnectionLost(describeError(cause), { cause })
    this.running?.fail(this.lost)
  }

  async release(): Promise<void> {
    this.releasing = true
    if (this.busy) {
      this.cancel()
      this.lose("the connection was given up in the middle of a statement")
    }
    if (this.cancelling !== undefined) await this.cancelling
    // A lost client can still emit errors while it closes, so it keeps our listener.
    if (this.lost === undefined) this.client.off("error", this.lose)
    this.client.release(this.lost)
    this.lost ??= RETURNED
  }

  private async run<A>(text: string, send: () => Promise<A>, rowsOf: (result: A) => number): Promise<A> {
    if (this.cancelling !== undefined) await this.cancelling
    this.cancelling = undefined
    if (this.lost !== undefined) throw this.lost
    const timer = this.deadlineMs && setTimeout(this.lose, this.deadlineMs, SILENT)
    try {
      let fail: (error: unknown) => void = () => {}
      const result = new Promise<A>((done, reject) => {
        fail = reject
        send().then(done, reject)
      })
      this.running = { result, fail }
      const value = await result
      this.executed?.push({ text, rows: rowsOf(value) })
      return value
    } catch (error) {
      if (isServerError(error)) error.note("statement", text)
      // After a failover only new connections reach the primary, so none that saw an outage is used again.
      if (isServerError(error) && classify(error) === "outage") this.lose(error)
      if (this.lost !== undefined && !this.releasing) this.onOutage?.()
      throw error
    } finally {
      this.running = undefined
      clearTimeout(timer)
    }
  }
}

/**
 * How many outages each pool has met, and had met when each client was last used. An idle client from before the last
 * one is dropped untried: if its peer has gone silent too, trying it would cost a whole deadline.
 */
const outages = new WeakMap<pg.Pool, number>()
const epochs = new WeakMap<pg.PoolClient, number>()

/** Takes a connection from the pool. The caller must release it, unless it is interrupted here. */
export const takeConnection = (pool: pg.Pool): Effect.Effect<Connection, ConnectionLost> =>
  Effect.async((resume) => {
    let isWanted = true
    let taken: Connection | undefined
    const take = () =>
      pool.connect((error, client) => {
        const epoch = outages.get(pool) ?? 0
        if (client === undefined) return resume(Effect.fail(new ConnectionLost(describeError(error), { cause: error })))
        if (!isWanted) return client.release()
        if ((epochs.get(client) ?? epoch) < epoch) {
          client.release(true)
          return take()
        }
        epochs.set(client, epoch)
        taken = new Connection(client, () => outages.set(pool, Math.max(outages.get(pool) ?? 0, epoch + 1)))
        resume(Effect.succeed(taken))
      })
    take()
    return Effect.sync(() => {
      isWanted = false
      void taken?.release()
    })
  })

/** Takes a connection from the pool until the scope closes. */
export const acquireConnection = (pool: pg.Pool): Effect.Effect<Connection, ConnectionLost, Scope.Scope> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.tap(restore(takeConnection(pool)), (connection) =>
      Effect.addFinalizer(() => Effect.promise(() => connection.release()))
    )
  )
