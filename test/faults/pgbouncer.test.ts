import { SqlClient } from "@effect/sql/SqlClient"
import { integer, pgTable } from "drizzle-orm/pg-core"
import { Effect, Schema } from "effect"
import { Database, Handler, Payload, Tx } from "millrace"
import { expect, test } from "vitest"
import { millrace } from "../support/cli.ts"
import { startPgBouncer } from "../support/pgbouncer.ts"
import { deadLetters, pipeline, push, range } from "../support/pipeline.ts"
import { openSession, runScoped, testDatabase, testRedis } from "../support/servers.ts"
import { until } from "../support/wait.ts"
import { itemsDdl, queueProject, startRun } from "../support/workers.ts"

const items = pgTable("items", { n: integer().notNull() })
const payload = Payload.json(Schema.Number)

/** Its `url` and `config` lead through PgBouncer, and `query` goes straight to the server. */
const pooled = async (ddl: string, settings = {}) => runScoped(startPgBouncer(await testDatabase(ddl), settings))

const stored = async (db) => (await db.query("SELECT n FROM items ORDER BY n")).map(({ n }) => n)

/** PgBouncer keeps its backends, so a lock that a client left in its session would still be there. */
const advisoryLocks = (db) =>
  db.query(`SELECT mode, objid FROM pg_locks
    WHERE locktype = 'advisory' AND database = (SELECT oid FROM pg_database WHERE datname = current_database())`)

const openTransaction = async (db, statement: string) => {
  const client = await openSession(db)
  await client.query(`BEGIN; ${statement}`)
  return { commit: () => client.query("COMMIT") }
}

test("two migratedb at once apply each migration once and leave no lock, and then records flow", async () => {
  const [db, redis] = await Promise.all([pooled("CREATE TABLE applied (id text)"), testRedis()])
  const cwd = queueProject({
    db,
    redis,
    main: "number_of_workers = 1\nexit_on_empty_queues = true",
    files: {
      "migrations/a.sql": `-- id: a\n-- migrate:up\nINSERT INTO applied VALUES ('a');\n${itemsDdl};`,
      "migrations/b.sql":
        "-- id: b\n-- parents: a\n-- transaction: off\n-- migrate:up\n" +
        "INSERT INTO applied VALUES ('b');\nCREATE INDEX CONCURRENTLY ON items (n);"
    }
  })
  // Holds the first run inside its migration until the second has come.
  const turnstile = await openTransaction(db, "LOCK applied")
  const runs = range(2).map(() => millrace(["migratedb"], { cwd }))
  await until(() => runs.some((run) => run.output().includes("Waiting for another migration")))
  await turnstile.commit()
  expect(await Promise.all(runs.map((run) => run.exited))).toMatchObject([{ code: 0 }, { code: 0 }])
  expect(await db.query("SELECT id FROM applied ORDER BY id")).toEqual([{ id: "a" }, { id: "b" }])
  expect(await advisoryLocks(db)).toEqual([])

  await push(
    redis.client,
    "q",
    [-1, ...range(2000)].map((n) => ({ n }))
  )
  expect((await startRun(cwd).exited).code).toBe(0)
  expect(await stored(db)).toEqual(range(2000))
  expect(await deadLetters(redis.client, "q")).toMatchObject([{ text: '{"n":-1}', reason: { sqlstate: "23514" } }])
  expect(await advisoryLocks(db)).toEqual([])
})

test("workers that conflict on a hot row reach the exact total, and leave no lock", async () => {
  const db = await pooled("CREATE TABLE counter AS SELECT 0 AS total")
  const p = await pipeline(undefined, { db })
  const bothRead = Effect.unsafeMakeLatch()
  let reads = 0
  let reruns = 0
  const process = Effect.fnUntraced(function* (n: number) {
    const sql = yield* SqlClient
    const [{ total }] = yield* sql`SELECT total FROM counter`
    if ((yield* Tx.attempt) > 1) reruns++
    yield* ++reads >= 2 ? bothRead.open : bothRead.await
    yield* sql`UPDATE counter SET total = ${total + n}`
  })
  await p.push(range(300))
  const workers = range(2).map(() => p.start(Handler.make({ payload, process }), { batchSize: 10 }))
  await p.drained()
  await Promise.all(workers.map((worker) => worker.stop()))
  expect(reruns).toBeGreaterThan(0)
  expect([await db.query("TABLE counter"), await p.dead()]).toEqual([[{ total: 44_850 }], []])
  expect(await advisoryLocks(db)).toEqual([])
})

test("a statement that times out is cancelled, and only its record is dead-lettered", async () => {
  const db = await pooled(itemsDdl)
  const p = await pipeline(undefined, { db })
  const process = Effect.fnUntraced(function* (n: number) {
    const sql = yield* SqlClient
    // With the server's own limit off, only our request to cancel can end it.
    if (n === 2) yield* Effect.zipRight(sql`SET LOCAL statement_timeout = 0`, sql`SELECT pg_sleep(600)`)
    yield* Tx.add(items, { n })
  })
  const dead = await p.run(Handler.make({ payload, process }), range(5), { timeoutSeconds: 0.5 })
  expect(dead).toMatchObject([{ text: "2", reason: { kind: "timeout" } }])
  expect(await stored(db)).toEqual([0, 1, 3, 4])
  expect(
    await db.query("SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = current_database()")
  ).toEqual([])
  expect(await advisoryLocks(db)).toEqual([])
})

test("a PgBouncer with no backend to give is an outage, and no record's fault", async () => {
  const db = await pooled(itemsDdl, { default_pool_size: 1, query_wait_timeout: 2 })
  const p = await pipeline(undefined, { db })
  const other = await openTransaction(db, "SELECT 1")
  await p.push(range(3))
  p.start(Handler.make({ payload, process: (n) => Tx.add(items, { n }) }))
  expect(await until(() => p.logs.find((line) => line.includes("query_wait_timeout")))).toBe(
    "PostgreSQL is unavailable, waiting for it: query_wait_timeout"
  )
  await other.commit()
  await p.drained()
  expect([await stored(db), await p.dead()]).toEqual([range(3), []])
})

test("dates are read right on every backend, whatever the database's DateStyle", async () => {
  const direct = await testDatabase()
  await direct.query(`ALTER DATABASE ${direct.config.database} SET DateStyle = 'German, DMY'`)
  const db = await runScoped(startPgBouncer(direct, {}))
  const read = Effect.flatMap(SqlClient, (sql) => sql`SELECT date '2026-02-01' AS day, pg_backend_pid() AS pid`)
  const onTwoBackends = Effect.gen(function* () {
    const [first] = yield* read
    // It takes the backend that ran the first statement.
    yield* Effect.promise(() => openTransaction(db, "SELECT 1"))
    return [first, ...(yield* read)]
  })
  const [first, second] = await Effect.runPromise(Effect.provide(onTwoBackends, Database.layer({ url: db.url })))
  expect(second.pid).not.toBe(first.pid)
  expect([first.day, second.day]).toEqual([new Date("2026-02-01"), new Date("2026-02-01")])
})
