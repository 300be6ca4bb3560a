import { sql } from "drizzle-orm"
import { integer, pgTable } from "drizzle-orm/pg-core"
import { Schema } from "effect"
import { Handler, Payload, Tx } from "millrace"
import { expect, test } from "vitest"
import { acquireConnection } from "../../src/postgres/connection.ts"
import { Message } from "../../src/postgres/message.ts"
import { openPool } from "../../src/postgres/pool.ts"
import { pipeline, range } from "../support/pipeline.ts"
import { faultProxy } from "../support/proxy.ts"
import { openSession, runScoped, testDatabase, testRedis } from "../support/servers.ts"
import { until } from "../support/wait.ts"

const ddl = "CREATE TABLE items (n int NOT NULL CHECK (n >= 0))"
const items = pgTable("items", { n: integer().notNull() })
const adding = (value: (n: number) => unknown = (n) => n) =>
  Handler.make({
    models: { items },
    payload: Payload.json(Schema.Number),
    process: (n) => Tx.add(items, { n: value(n) })
  })
const stored = async (p) => (await p.db.query("SELECT n FROM items ORDER BY n")).map(({ n }) => n)

/** A claim's id, as an argument of a script. */
const CLAIM_ID = /\r\n\d{16}-[\w-]{16}\r\n/

test("a claim of one record takes four round trips: its rows, the check, COMMIT, and the exchange for the next", async () => {
  const [db, redis] = await Promise.all([testDatabase(ddl), testRedis()])
  const [toDb, toRedis] = [await faultProxy(db), await faultProxy(redis)]
  const p = await pipeline(undefined, { db: toDb.server, redis: toRedis.server })
  const trips: Array<string> = []
  const inBatch = new Set<object>()
  toDb.state.onRequest = (text, link) => {
    if (text.includes("SERIALIZABLE")) inBatch.add(link)
    if (inBatch.has(link)) trips.push(text.match(/BEGIN|INSERT INTO \S+|COMMIT/g)?.join(", ") ?? text)
    if (text.includes("COMMIT\0")) inBatch.delete(link)
  }
  toRedis.state.onRequest = (text) => {
    if (text.includes('"maxRecordBytes"')) trips.push(CLAIM_ID.test(text) ? "exchange" : "claim")
    else if (CLAIM_ID.test(text)) trips.push("check")
  }
  expect(await p.run(adding(), range(4), { batchSize: 1, ordered: true })).toEqual([])
  expect(await stored(p)).toEqual(range(4))

  // The first claim loads the scripts.
  const perClaim = ['BEGIN, INSERT INTO "items", INSERT INTO millrace.ledger', "check", "COMMIT", "exchange"]
  expect(trips.slice(trips.indexOf("exchange") + 1, trips.lastIndexOf("exchange") + 1)).toEqual(
    range(3).flatMap(() => perClaim)
  )
})

test("a claim whose exchange lost its reply does not wait for its lease to end", async () => {
  const [db, redis] = await Promise.all([testDatabase(ddl), testRedis()])
  const proxy = await faultProxy(redis)
  const p = await pipeline(undefined, { db, redis: proxy.server })
  const cut = proxy.once(/"maxRecordBytes".*\r\n\d{16}-/s, "cut before the reply")
  expect(await p.run(adding(), range(3), { batchSize: 1, ordered: true, leaseSeconds: 3600 })).toEqual([])
  await cut
  expect(await stored(p)).toEqual(range(3))
  expect(await redis.client.hget("millrace:{q}:meta", "stored")).toBe("3")
})

test("a row that shares a message with BEGIN and the ledger's row is blamed for its own errors, of syntax too", async () => {
  const p = await pipeline(ddl)
  const handler = adding((n) => (n === 1 ? sql`1 +` : n))
  const dead = await p.run(handler, [0, -1, 1, 2], { batchSize: 1, ordered: true })
  expect(dead.map(({ text, reason }) => [text, reason.sqlstate]).sort()).toEqual([
    ["-1", "23514"],
    ["1", "42601"]
  ])
  expect(await stored(p)).toEqual([0, 2])
})

test("an error's position, by which a missing name is found, counts from the row's own statement", async () => {
  const pool = await runScoped(openPool((await testDatabase(ddl)).config, 1))
  const connection = await runScoped(acquireConnection(pool))
  const text = "INSERT INTO items VALUES ('1'::missing)"
  const error = await connection.execute(new Message({ text }, "BEGIN; SAVEPOINT s")).catch((it) => it)
  expect(error.statement.slice(error.position - 1)).toBe("missing)")
})

test("an error of the ledger's row is laid on no record that shares its message", async () => {
  const p = await pipeline(ddl)
  await p.db.query("ALTER TABLE millrace.ledger ADD CONSTRAINT closed CHECK (false)")
  await p.push([0])
  p.start(adding())
  await until(() => p.logs.some((line) => /is held.*"closed"/.test(line)))
  expect(await stored(p)).toEqual([])
  await p.db.query("ALTER TABLE millrace.ledger DROP CONSTRAINT closed")
  await p.drained()
  expect([await stored(p), await p.dead()]).toEqual([[0], []])
})

test("a holder whose ledger row is taken follows the winner's, and stores nothing twice", async () => {
  const p = await pipeline(ddl)
  const winner = await openSession(p.db)
  await winner.query("BEGIN; LOCK millrace.ledger IN SHARE MODE")
  await p.push([0])
  p.start(adding())
  const waits = "SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'relation'"
  await until(async () => (await p.db.query(`${waits} AND query LIKE '%RELEASE%'`)).length > 0)
  const [claim] = await p.redis.client.hkeys("millrace:{q}:claims")
  const outcome = JSON.stringify({ deadLetters: [], redeliveries: [], emits: [] })
  await winner.query("INSERT INTO millrace.ledger VALUES ($1, 0, 1, 'other', $2)", [claim, outcome])
  await winner.query("INSERT INTO items VALUES (0); COMMIT")
  await p.drained()
  expect([await stored(p), await p.dead()]).toEqual([[0], []])
  expect(p.logs.filter((line) => line.includes("held"))).toEqual([])
})
