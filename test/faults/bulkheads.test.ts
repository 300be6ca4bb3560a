import { pgTable, serial, text } from "drizzle-orm/pg-core"
import { Effect, Fiber, Logger } from "effect"
import { expect, onTestFinished, test } from "vitest"
import { Handler, Tx } from "../../src/index.ts"
import { runQueues } from "../../src/processor/run-queues.ts"
import { queueKeys } from "../../src/redis/keys.ts"
import { readStatus } from "../../src/source/operate/status.ts"
import { pipeline, range } from "../support/pipeline.ts"
import { openSession } from "../support/servers.ts"
import { until } from "../support/wait.ts"

const ddl = "CREATE TABLE busy (id serial, text text); CREATE TABLE free (id serial, text text)"
const storeIn = (name: string, before: Effect.Effect<unknown> = Effect.void) => {
  const table = pgTable(name, { id: serial(), text: text() })
  return Handler.make({
    models: { table },
    process: (bytes) => Effect.zipRight(before, Tx.add(table, { text: String(Buffer.from(bytes)) }))
  })
}
const rowsOf = async (p, table: string) => (await p.db.query(`SELECT text FROM ${table}`)).map(({ text }) => text)
const named = (count: number, handler) => Object.fromEntries(range(count).map((i) => [`w${i}`, handler]))

/** Longer than any test, so nothing here ends by a timeout or an expired lease. */
const patient = { timeoutSeconds: 600, leaseSeconds: 600, batchSize: 1 }

/** One worker in this process, with a queue for each handler. */
const startWorker = (p, handlers, { poolSize = 10, postgresql = p.config.postgresql } = {}) => {
  const queues = Object.keys(handlers).map((name) => ({
    queue: p.queueConfig({ ...patient, name }),
    handler: handlers[name]
  }))
  const config = { ...p.config, postgresql, main: { ...p.config.main, poolSize }, queues: queues.map((it) => it.queue) }
  const draining = Effect.unsafeMakeLatch()
  const logger = Logger.make(({ message }) => p.logs.push(String(message)))
  const fiber = Effect.runFork(
    Effect.provide(runQueues(config, queues, { draining }), Logger.replace(Logger.defaultLogger, logger))
  )
  onTestFinished(async () => void (await Effect.runPromise(Fiber.interrupt(fiber))))
  return { drain: () => Effect.runPromise(Effect.zipRight(draining.open, Fiber.join(fiber))) }
}

/** Gives the function that unlocks it. */
const lockBusy = async (p) => {
  const client = await openSession(p.db)
  await client.query("BEGIN; LOCK TABLE busy")
  return () => client.end()
}

const lockWaits = async (p) =>
  (await p.db.query("SELECT FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND datname = current_database()"))
    .length

const leaseEnds = async (p) =>
  (await p.redis.client.zrange(queueKeys({ name: "q" }, false).leases, 0, "-1", "WITHSCORES"))[1]

test.each([
  { waiting: 4, poolSize: 10 },
  { waiting: 7, poolSize: 4 }
])("$waiting queues at a locked table leave a pool of $poolSize to one that does not use it", async (it) => {
  const p = await pipeline(ddl)
  const unlock = await lockBusy(p)
  const waiting = named(it.waiting, storeIn("busy"))
  for (const name in waiting) await p.push(["a", "b"], name)
  startWorker(p, { ...waiting, q: storeIn("free") }, it)
  await until(async () => (await lockWaits(p)) >= it.poolSize - 2)
  await p.push(["x", "y", "z"])
  await p.drained()
  expect(await rowsOf(p, "free")).toHaveLength(3)
  expect(p.logs.join()).not.toContain("unavailable")

  await unlock()
  for (const name in waiting) await p.drained(name)
  expect(await rowsOf(p, "busy")).toHaveLength(it.waiting * 2)
})

test("more queues on slow records than there are connections leave one to a quick queue", async () => {
  const p = await pipeline(ddl)
  const answered = Effect.unsafeMakeLatch()
  let calls = 0
  const slow = named(
    5,
    storeIn(
      "busy",
      Effect.zipRight(
        Effect.sync(() => calls++),
        answered.await
      )
    )
  )
  for (const name in slow) await p.push(["a"], name)
  startWorker(p, { ...slow, q: storeIn("free") }, { poolSize: 4 })
  await until(() => calls >= 3)
  await p.push(["x", "y"])
  await p.drained()
  answered.unsafeOpen()
  for (const name in slow) await p.drained(name)
  expect([(await rowsOf(p, "free")).length, (await rowsOf(p, "busy")).length]).toEqual([2, 5])
  // The two with ordinary permits went on, and the others gave way once at most.
  expect(calls).toBeLessThanOrEqual(8)
})

test.each([4, 1])("three workers of a role that is limited to %i connections all go on", async (limit) => {
  const p = await pipeline(ddl)
  const user = `limited_${p.db.config.database}`
  await p.db.query(`
    CREATE ROLE "${user}" LOGIN PASSWORD 'secret' CONNECTION LIMIT ${limit};
    GRANT USAGE ON SCHEMA millrace TO "${user}";
    GRANT ALL ON ALL TABLES IN SCHEMA public, millrace TO "${user}";
    GRANT ALL ON ALL SEQUENCES IN SCHEMA public TO "${user}"`)
  await p.push(range(30))
  const postgresql = { ...p.config.postgresql, user, password: "secret" }
  for (const _ of range(3)) startWorker(p, { q: storeIn("free") }, { postgresql })
  // An idle connection is kept for 30 seconds, and a claim that waited for its place would be too.
  await expect.poll(() => rowsOf(p, "free"), { timeout: 25_000 }).toHaveLength(30)
  await p.drained()
  expect([new Set(await rowsOf(p, "free")).size, await p.dead()]).toEqual([30, []])
})

test("a drain hands back the claim of a held queue without waiting for the fix", async () => {
  const p = await pipeline()
  await p.push(["a"])
  const worker = startWorker(p, { q: storeIn("missing") })
  await until(async () => (await leaseEnds(p)) && p.logs.join().includes("is held"))
  await worker.drain()
  expect(await leaseEnds(p)).toBe("0")
})

test("a drain hands back a claim that waits for another program's lock", async () => {
  const p = await pipeline(ddl)
  const worker = startWorker(p, { q: storeIn("busy") })
  await p.push(["a"])
  await p.drained()
  await lockBusy(p)
  await p.push(["b"])
  await until(async () => (await leaseEnds(p)) && (await lockWaits(p)) > 0)
  await worker.drain()
  expect(await leaseEnds(p)).toBe("0")
})

test("a hundred idle queues start on a small pool, show their worker, and wake for a record", async () => {
  const p = await pipeline(ddl)
  startWorker(p, named(100, storeIn("free")), { poolSize: 3 })
  await until(async () => (await p.redis.client.info("clients")).includes("blocked_clients:100"))
  const status = await Effect.runPromise(readStatus(p.redis.client, { name: "w99" }))
  expect(status).toMatchObject({ state: "idle", workers: [{ pid: process.pid }] })
  await p.push(["a"], "w99")
  await p.drained("w99")
  expect([await rowsOf(p, "free"), p.logs]).toEqual([["a"], []])
})
