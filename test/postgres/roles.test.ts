import { readFileSync } from "node:fs"
import { integer, pgTable } from "drizzle-orm/pg-core"
import { Effect, Schema } from "effect"
import { Handler, Payload, Tx } from "millrace"
import { expect, test } from "vitest"
import { pruneDedupeKeys } from "../../src/batch/dedupe.ts"
import { applyMigrations } from "../../src/migration/apply.ts"
import { readMigrations } from "../../src/migration/file.ts"
import { readHistory } from "../../src/migration/history.ts"
import { ensureOwnTables } from "../../src/postgres/own-tables.ts"
import { openPool } from "../../src/postgres/pool.ts"
import { setUpServers } from "../../src/processor/set-up.ts"
import { readLedger } from "../../src/queue/ledger.ts"
import { databaseLayer } from "../../src/transaction/database.ts"
import { project } from "../support/cli.ts"
import { pipeline } from "../support/pipeline.ts"
import { runScoped, testDatabase, testRedis } from "../support/servers.ts"
import { until } from "../support/wait.ts"
import { itemsDdl } from "../support/workers.ts"

const items = pgTable("items", { n: integer().notNull() })

/** A database, and a role that may only connect to it. */
const withRole = async (ddl?: string) => {
  const db = await testDatabase(ddl)
  const user = `${db.config.database}_role`
  await db.query(`CREATE ROLE ${user} LOGIN PASSWORD '${db.config.password}'`)
  const asRole = { ...db, config: { ...db.config, user }, url: db.url.replace(`//${db.config.user}:`, `//${user}:`) }
  const setUpAsOwner = async () => runScoped(ensureOwnTables({ pool: await runScoped(openPool(db.config, 1)) }))
  return { db, user, asRole, setUpAsOwner }
}

const failureOf = (effect) => runScoped(Effect.map(Effect.flip(effect), (error: Error) => error.message))
const grantsIn = (text: string) => text.match(/^GRANT .*millrace.*;$/gm) ?? []

test("a role that does not own our tables is told the GRANTs that the docs list, and runs with just those", async () => {
  const [{ db, user, asRole, setUpAsOwner }, redis] = await Promise.all([withRole(itemsDdl), testRedis()])
  const start = setUpServers({ redis: redis.config, postgresql: asRole.config, queues: [] })
  const docs = readFileSync(new URL("../../docs/reference/deployment.md", import.meta.url), "utf8")
  const grants = grantsIn(docs).map((it) => it.replace("worker", user))
  expect(grants).toHaveLength(3)

  expect(await failureOf(start)).toContain(`CREATE SCHEMA millrace AUTHORIZATION ${user}`)
  await db.query("CREATE SCHEMA millrace")
  expect(await failureOf(start)).toContain("millrace initdb")
  await setUpAsOwner()
  for (const grant of grants) {
    const message = await failureOf(start)
    expect(grantsIn(message)).toEqual(grants)
    expect(message).not.toContain("CREATE SCHEMA")
    await db.query(grant)
  }
  await runScoped(start)

  await db.query(`GRANT INSERT ON items TO ${user}`)
  const p = await pipeline(undefined, { db: asRole, redis })
  const payload = Payload.json(Schema.Number)
  const handler = Handler.make({ payload, dedupe: (n) => String(n), process: (n) => Tx.add(items, { n }) })
  await p.push([1, "bad", 1, 2])
  p.start(handler)
  await p.drained()
  expect(await db.query("SELECT n FROM items ORDER BY n")).toEqual([{ n: 1 }, { n: 2 }])
  await until(async () => (await db.query("TABLE millrace.ledger")).length === 0)
  // What only a takeover, the upkeep and the console do.
  const server = { pool: await runScoped(openPool(asRole.config, 1)) }
  const claim = { id: "c", origin: "o", holder: "h" }
  await runScoped(Effect.all([readLedger(server, claim), pruneDedupeKeys(server), readHistory(server, [])]))
})

test("a role that migrates in a schema that another made is told its GRANTs", async () => {
  const { db, asRole, setUpAsOwner } = await withRole()
  await setUpAsOwner()
  const files = await runScoped(
    readMigrations(project({ "a.sql": "-- id: a\n-- migrate:up\nSELECT\n-- migrate:down\nSELECT" }))
  )
  const migrate = (goal = {}) => Effect.provide(applyMigrations(files, goal), databaseLayer(asRole.config))
  const grants = grantsIn(await failureOf(migrate()))
  const server = { pool: await runScoped(openPool(asRole.config, 1)) }
  expect(grantsIn(await failureOf(readHistory(server, files)))).toEqual(grants)
  await db.query(grants.join(""))
  expect(await runScoped(migrate())).toMatchObject([{ verb: "Applied" }])
  expect(await runScoped(migrate({ down: 1 }))).toMatchObject([{ verb: "Reverted" }])
})
