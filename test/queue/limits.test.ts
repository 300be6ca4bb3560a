import { SqlClient } from "@effect/sql"
import { integer, pgTable } from "drizzle-orm/pg-core"
import { Effect, Schedule, Schema } from "effect"
import { Handler, Payload, Tx } from "millrace"
import { expect, test } from "vitest"
import { checkCompatible } from "../../src/processor/open-queues.ts"
import { pipeline, range } from "../support/pipeline.ts"
import { openSession } from "../support/servers.ts"
import { until } from "../support/wait.ts"

const items = pgTable("items", { n: integer().notNull() })
const ddl = "CREATE TABLE items (id serial, n int NOT NULL)"
const payload = Payload.json(Schema.Number)
const store = Handler.make({ payload, process: (n) => Tx.add(items, { n }) })
const stored = async ({ db }) => (await db.query("SELECT n FROM items ORDER BY id")).map(({ n }) => n)
const sql = (text: string) => Effect.flatMap(SqlClient.SqlClient, (client) => client.unsafe(text))
const storeAfter = (before: (n: number) => Effect.Effect<unknown, unknown, SqlClient.SqlClient>) =>
  Handler.make({ payload, process: (n) => Effect.zipRight(before(n), Tx.add(items, { n })) })

test("an ordered queue's effects land in queue order, across workers", async () => {
  const p = await pipeline(ddl)
  const handler = storeAfter((n) => (n % 10 === 0 ? Effect.sleep(5) : Effect.void))
  const settings = { ordered: true, batchSize: 5 }
  p.start(handler, settings)
  await p.run(handler, range(200), settings)
  expect(await stored(p)).toEqual(range(200))
})

test("ordered is refused together with redeliver", async () => {
  const handler = { ...store, redeliver: { schedule: Schedule.once } }
  const error = await Effect.runPromise(Effect.flip(checkCompatible({ queue: { name: "q", ordered: true }, handler })))
  expect(error.message).toMatch(/"q" is `ordered`.*`redeliver`/)
})

test("two workers together never get ahead of the rate limit and its burst", async () => {
  const p = await pipeline(ddl)
  const settings = { rateLimit: 200 }
  const startedAt = Date.now()
  let count = 0
  let lead = 0
  const handler = storeAfter(() => Effect.sync(() => (lead = Math.max(lead, ++count - (Date.now() - startedAt) / 5))))
  p.start(handler, settings)
  await p.run(handler, range(300), settings)
  expect([count, lead <= 41]).toEqual([300, true])
})

test("a record over the size limit is dead-lettered whole, undecoded", async () => {
  const p = await pipeline(ddl)
  const large = `${" ".repeat(100)}2`
  const dead = await p.run(store, [1, large, `${" ".repeat(99)}3`], { maxRecordBytes: 100 })
  expect(dead).toMatchObject([{ text: large, reason: { message: "the record is larger than max_record_bytes, 100" } }])
  expect(await stored(p)).toEqual([1, 3])
})

test.each([
  ["never ends", Effect.never],
  ["cannot be interrupted", Effect.uninterruptible(Effect.never)],
  ["waits for a slow statement", sql("SELECT pg_sleep(600)")]
])("a handler that %s times out twice, and only its record is dead-lettered", async (_, hang) => {
  const p = await pipeline(ddl)
  const dead = await p.run(
    storeAfter((n) => (n === 2 ? hang : Effect.void)),
    range(5),
    { timeoutSeconds: 0.3 }
  )
  expect(dead).toMatchObject([{ text: "2", reason: { kind: "timeout", attempts: 2 } }])
  expect(await stored(p)).toEqual([0, 1, 3, 4])
  expect(
    await p.db.query("SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = current_database()")
  ).toEqual([])
})

test("a record that times out once is stored", async () => {
  const p = await pipeline(ddl)
  let runs = 0
  expect(
    await p.run(
      storeAfter(() => (runs++ === 1 ? Effect.never : Effect.void)),
      range(3),
      { timeoutSeconds: 0.3 }
    )
  ).toEqual([])
  expect(await stored(p)).toEqual(range(3))
})

test("waiting for somebody's lock is never the record's fault", async () => {
  const p = await pipeline(ddl)
  const other = await openSession(p.db)
  await other.query("BEGIN; LOCK items")
  let runs = 0
  await p.push([1])
  p.start(
    storeAfter(() =>
      Effect.zipRight(
        Effect.sync(() => runs++),
        sql("SELECT FROM items")
      )
    ),
    { timeoutSeconds: 0.6 }
  )
  await until(() => runs > 3)
  await other.query("COMMIT")
  await p.drained()
  expect([await stored(p), await p.dead()]).toEqual([[1], []])
  expect(p.logs.filter((line) => line.includes("waiting for a lock"))).toHaveLength(1)
})

test("a lease is renewed during slow work, so nobody takes the claim over", async () => {
  const p = await pipeline(ddl)
  const expiry = async () => Number((await p.redis.client.zrange("millrace:{q}:leases", 0, 0, "WITHSCORES"))[1])
  let runs = 0
  const outlastLease = async () => {
    runs++
    const first = await expiry()
    await until(async () => (await expiry()) > first + 4000)
  }
  await p.run(
    storeAfter(() => Effect.promise(outlastLease)),
    [1],
    { leaseSeconds: 3 }
  )
  expect([runs, await stored(p)]).toEqual([1, [1]])
})

test("a flood of bad records does not flood the log", async () => {
  const p = await pipeline(ddl)
  await p.run(
    store,
    range(400).map(() => "bad"),
    { batchSize: 4 }
  )
  const counts = p.logs.flatMap((line) => /^(\d+) dead letter/.exec(line)?.[1] ?? []).map(Number)
  expect(counts.reduce((a, b) => a + b)).toBe(400)
  expect(counts.length).toBeLessThan(6)
})
