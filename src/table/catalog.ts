import type { PgTable } from "drizzle-orm/pg-core"
import { quoteTable } from "../model/value.ts"
import type { Send } from "../postgres/connection.ts"
import { DEFERRED_CHECK_QUERY, type TableFacts, tableFactsQuery, tableVersionQuery } from "./facts.ts"
import { Footprints } from "./footprint.ts"
import { makeTable, type Table } from "./table.ts"

/** A migration beside a running worker is noticed within this time. */
const FRESH_MS = 2_000

/** What a table's version misses, such as a new grant, is noticed within this time. */
const REREAD_MS = 30_000

interface Entry {
  readonly table: Table
  readonly facts: string
  readonly version: string | undefined
  readonly readAt: number
  /** When its version was last seen to be the same. */
  checkedAt: number
}

const isFresh = (readAt: number): boolean => performance.now() - readAt < FRESH_MS

/** What one database's catalog said lately. */
export class Catalog {
  private readonly tables = new WeakMap<PgTable, Entry>()
  private deferred: { statement: string | undefined; readAt: number } | undefined
  private statements = { footprints: new Footprints(), readAt: performance.now() }

  fresh(model: PgTable): Table | undefined {
    const entry = this.tables.get(model)
    return entry !== undefined && isFresh(entry.checkedAt) ? entry.table : undefined
  }

  /**
   * Asks the server. An unchanged table gives the same object as before. Throws `NotDeployed`.
   * Reading its defaults waits for a lock on the table, so that goes through `sendLocking`.
   */
  async read(model: PgTable, send: Send, sendLocking: Send = send): Promise<Table> {
    try {
      const { version, table: same } = await this.check(model, send)
      if (same !== undefined) return same
      const [row] = (await sendLocking<TableFacts>(tableFactsQuery(quoteTable(model)))).rows
      const facts = JSON.stringify(row)
      // Another lane may have read it meanwhile.
      const before = this.tables.get(model)
      const table = before !== undefined && before.facts === facts ? before.table : makeTable(model, row)
      this.tables.set(model, { table, facts, version, readAt: performance.now(), checkedAt: performance.now() })
      return table
    } catch (error) {
      this.tables.delete(model)
      throw error
    }
  }

  /** Asks for the table's version, which takes no lock. If what is known still holds, it gives that, and keeps it fresh. */
  async check(model: PgTable, send: Send): Promise<{ readonly version: string | undefined; readonly table?: Table }> {
    const version = (await send<{ version: string }>(tableVersionQuery(quoteTable(model)))).rows[0]?.version
    const known = this.tables.get(model)
    if (known === undefined || known.version !== version || performance.now() - known.readAt >= REREAD_MS)
      return { version }
    known.checkedAt = performance.now()
    return { version, table: known.table }
  }

  /** The statement that runs deferred checks now, if the database has any. */
  async deferredCheck(send: Send): Promise<string | undefined> {
    if (this.deferred === undefined || !isFresh(this.deferred.readAt)) {
      const { rows } = await send<{ statement: string }>(DEFERRED_CHECK_QUERY)
      this.deferred = { statement: rows[0]?.statement, readAt: performance.now() }
    }
    return this.deferred.statement
  }

  get footprints(): Footprints {
    if (!isFresh(this.statements.readAt)) this.statements = { footprints: new Footprints(), readAt: performance.now() }
    return this.statements.footprints
  }
}
