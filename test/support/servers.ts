import { randomBytes } from "node:crypto"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import { Redis } from "ioredis"
import pg from "pg"
import { inject, onTestFinished } from "vitest"
import type { PostgresConfig, RedisConfig } from "../../src/config/config.ts"
import { startPostgres } from "../../src/embedded/postgres.ts"
import { startRedis } from "../../src/embedded/redis.ts"
import type { ServerOptions } from "../../src/embedded/server.ts"

/** Runs the effect, and keeps its resources until the test ends. */
export const runScoped = <A, E>(effect: Effect.Effect<A, E, Scope.Scope>): Promise<A> => {
  const scope = Effect.runSync(Scope.make())
  onTestFinished(() => Effect.runPromise(Scope.close(scope, Exit.void)))
  return Effect.runPromise(Scope.extend(effect, scope))
}

/** The rows of one statement, over a connection that lasts no longer. */
export const queryOnce = async (server: string | pg.ClientConfig, text: string) => {
  const client = new pg.Client(server)
  await client.connect()
  return (await client.query(text).finally(() => client.end())).rows
}

/** A fresh database on the shared server, dropped when the test ends. */
export const testDatabase = async (ddl?: string) => {
  const shared = inject("postgres")
  const database = `test_${randomBytes(6).toString("hex")}`
  await queryOnce(shared, `CREATE DATABASE ${database}`)
  onTestFinished(async () => void (await queryOnce(shared, `DROP DATABASE IF EXISTS ${database} WITH (FORCE)`)))
  return openDatabase({ ...shared, database }, ddl)
}

/** Like `testDatabase`, on a `server` of its own that the test may crash or reconfigure. It takes a second or two. */
export const privatePostgres = async (settings?: ServerOptions["settings"], ddl?: string) => {
  const server = await runScoped(startPostgres({ settings: { fsync: "off", ...settings } }))
  const { host, port, user, password, database } = server
  return { ...(await openDatabase({ host, port, user, password, database, connectArgs: {} }, ddl)), server }
}

/** A Redis of the test's own. Its data survives a `server.stop("crash")`, and `client` reconnects. */
export const testRedis = async (settings?: ServerOptions["settings"]) => {
  const server = await runScoped(startRedis({ settings: { appendfsync: "no", ...settings } }))
  const { host, port, password, url } = server
  const config: RedisConfig = { host, port, password, database: 0, ssl: false }
  const client = new Redis({ host, port, password, retryStrategy: () => 20, maxRetriesPerRequest: null })
  // Tests stop the server on purpose.
  client.on("error", () => {})
  onTestFinished(() => client.disconnect())
  return { url, config, client, server }
}

/** One connection, for transactions that stay open. */
export const openSession = async (db) => {
  const client = new pg.Client(db.config)
  client.on("error", () => {})
  onTestFinished(() => client.end())
  await client.connect()
  return client
}

const openDatabase = async (config: PostgresConfig, ddl: string | undefined) => {
  const pool = new pg.Pool({ ...config, max: 4 })
  // Tests end backends on purpose; the pool then opens new ones.
  pool.on("error", () => {})
  pool.on("connect", (client) => client.on("error", () => {}))
  onTestFinished(() => pool.end())
  /** The rows of the last statement. Calls may go over different connections. */
  const query = async <Row extends pg.QueryResultRow = pg.QueryResultRow>(text: string, params?: Array<unknown>) =>
    [await pool.query<Row>(text, params)].flat().at(-1)?.rows ?? []
  if (ddl !== undefined) await query(ddl)
  const url = `postgresql://${config.user}:${config.password}@${config.host}:${config.port}/${config.database}`
  return { url, config, query }
}
