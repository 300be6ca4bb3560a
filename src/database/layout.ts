import { getTableColumns } from "drizzle-orm"
import type { PgColumn, PgTable } from "drizzle-orm/pg-core"
import type pg from "pg"
import { type CellEncoder, cellEncoder, type RowEncoder, rowEncoder, writableColumns } from "../model/encoder.ts"
import { quoteName, quoteTable } from "../model/value.ts"
import { stringifyJson } from "../payload/json.ts"
import { type ColumnFacts, DEFERRED_CHECK_QUERY, type TableFacts, tableFactsQuery } from "./catalog.ts"
import type { Query } from "./connection.ts"
import { NotDeployed } from "./failure.ts"

/** A model joined with the live table: all that is needed to write its rows, built once. */
export interface Layout extends Omit<TableFacts, "columns"> {
  readonly table: PgTable
  /** As SQL. */
  readonly name: string
  /** In the order of a row's cells. */
  readonly columns: ReadonlyArray<LayoutColumn>
  readonly encode: RowEncoder
}

export interface LayoutColumn extends ColumnFacts {
  readonly model: PgColumn
  /** As SQL. */
  readonly name: string
  /** Its property in a row. */
  readonly key: string
  readonly encode: CellEncoder
}

type Send = <Row extends pg.QueryResultRow>(query: Query) => Promise<pg.QueryResult<Row>>

/** A migration beside a running worker is noticed within this time. */
const FRESH_MS = 2_000

/** What one database's catalog said lately. */
export class Layouts {
  private readonly known = new WeakMap<PgTable, { layout: Layout; facts: string; readAt: number }>()
  private deferred: { statement: string | undefined; readAt: number } | undefined

  fresh(table: PgTable): Layout | undefined {
    const entry = this.known.get(table)
    return entry !== undefined && performance.now() - entry.readAt < FRESH_MS ? entry.layout : undefined
  }

  /** Asks the server. An unchanged table gives the same object as before. Throws `NotDeployed`. */
  async read(table: PgTable, send: Send): Promise<Layout> {
    const before = this.known.get(table)
    try {
      const [row] = (await send<TableFacts>(tableFactsQuery(quoteTable(table)))).rows
      const facts = JSON.stringify(row)
      const layout = before !== undefined && before.facts === facts ? before.layout : makeLayout(table, row)
      this.known.set(table, { layout, facts, readAt: performance.now() })
      return layout
    } catch (error) {
      this.known.delete(table)
      throw error
    }
  }

  /** The statement that runs deferred checks now, if the database has any. */
  async deferredCheck(send: Send): Promise<string | undefined> {
    if (this.deferred === undefined || performance.now() - this.deferred.readAt >= FRESH_MS) {
      const { rows } = await send<{ statement: string }>(DEFERRED_CHECK_QUERY)
      this.deferred = { statement: rows[0]?.statement, readAt: performance.now() }
    }
    return this.deferred.statement
  }
}

const MIGRATE = "Run: millrace migratedb (after make-migration, if the model is new or has changed)"

const makeLayout = (table: PgTable, facts: TableFacts | undefined): Layout => {
  const name = quoteTable(table)
  if (facts === undefined) throw new NotDeployed(`table ${name} does not exist. ${MIGRATE}`)
  const unclaimed = new Map(Object.entries(facts.columns))
  const live = new Map(unclaimed)
  const limits = (column: { readonly name: string }): ColumnFacts => {
    const found = live.get(truncateName(column.name))
    if (found === undefined)
      throw new NotDeployed(`column "${column.name}" of table ${name} does not exist. ${MIGRATE}`)
    return found
  }
  for (const column of Object.values(getTableColumns(table))) {
    limits(column)
    unclaimed.delete(truncateName(column.name))
  }
  const required = [...unclaimed].find(([, column]) => column.refusesNull && !column.hasDefault)?.[0]
  const columns = writableColumns(table).map(([key, model]) => {
    const known = limits(model)
    return { ...known, model, key, name: quoteName(model.name), encode: cellEncoder(model, known, stringifyJson) }
  })
  const encode = rowEncoder(columns)
  return {
    ...facts,
    table,
    name,
    columns,
    encode:
      required === undefined
        ? encode
        : () => {
            const fix = "Add it to the model, or give it a default"
            throw new NotDeployed(`table ${name} requires the column "${required}", which its model lacks. ${fix}`)
          }
  }
}

/** The server keeps the first 63 bytes of a name. */
const truncateName = (name: string): string =>
  name.slice(0, new TextEncoder().encodeInto(name, new Uint8Array(63)).read)
