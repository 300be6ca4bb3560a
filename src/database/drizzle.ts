import { createTableRelationsHelpers, extractTablesRelationalConfig } from "drizzle-orm"
import { type NodePgClient, type NodePgDatabase, NodePgSession, NodePgTransaction } from "drizzle-orm/node-postgres"
import { PgDialect } from "drizzle-orm/pg-core"
import type pg from "pg"

/** Tables and their relations, for Drizzle's relational queries. */
export type DrizzleSchema = Record<string, unknown>

const dialect = new PgDialect()
const relations = new WeakMap<DrizzleSchema, ReturnType<typeof extractTablesRelationalConfig>>()

/** Drizzle over a function that sends statements. It is a transaction already, so `db.transaction` sets a savepoint. */
export const drizzleOver = <Schema extends DrizzleSchema = Record<string, never>>(
  send: (query: pg.QueryConfig) => Promise<pg.QueryResult>,
  fullSchema?: Schema
): NodePgDatabase<Schema> => {
  // Of a client, Drizzle's session uses only this form of `query`.
  const client = {
    query: (query: pg.QueryConfig, values: Array<unknown>) => send({ ...query, values })
  } as NodePgClient
  const schema = fullSchema && relationalConfig(fullSchema)
  const db: unknown = new NodePgTransaction(dialect, new NodePgSession(client, dialect, schema), schema)
  // Drizzle's own constructor makes the same cast: the relational config has no type that follows from the schema.
  return db as NodePgDatabase<Schema>
}

const relationalConfig = (fullSchema: DrizzleSchema) => {
  const config = relations.get(fullSchema) ?? extractTablesRelationalConfig(fullSchema, createTableRelationsHelpers)
  relations.set(fullSchema, config)
  return { fullSchema, schema: config.tables, tableNamesMap: config.tableNamesMap }
}
