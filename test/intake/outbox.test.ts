import { readFileSync } from "node:fs"
import { SqlClient } from "@effect/sql/SqlClient"
import { integer, pgTable } from "drizzle-orm/pg-core"
import { Effect, Schema } from "effect"
import { Database, Handler, Payload, Processor, retryable, Tx } from "millrace"
import { expect, test } from "vitest"
import { relayBatch } from "../../src/intake/outbox/relay.ts"
import { openPool } from "../../src/postgres/pool.ts"
import { queueKeys } from "../../src/redis/keys.ts"
import { millrace } from "../support/cli.ts"
import { isOutboxEmpty } from "../support/outbox.ts"
import { startPgBouncer } from "../support/pgbouncer.ts"
import { pipeline, range } from "../support/pipeline.ts"
import { faultProxy } from "../support/proxy.ts"
import { openSession, runScoped, testDatabase, testRedis } from "../support/servers.ts"
import { until } from "../support/wait.ts"
import { itemsDdl, queueProject } from "../support/workers.ts"

const items = pgTable("items", { n: integer().notNull() })
const payload = Payload.json(Schema.Number)
const store = Handler.make({ payload, process: (n) => Tx.add(items, { n }) })

const stored = async (db) => (await db.query("SELECT n FROM items ORDER BY n")).map(({ n }) => n)
const pushRange = (db, from: number, to: number, queue = "q") =>
  db.query("SELECT millrace.push($1, n::text) FROM generate_series($2::int, $3::int - 1) n", [queue, from, to])
const settled = async (p) => {
  await until(() => isOutboxEmpty(p.db))
  await p.drained()
}
const relayOnce = async (p, name = "q") =>
  runScoped(relayBatch({ pool: await runScoped(openPool(p.db.config, 1)) }, p.redis.client, { name }, "test"))
const logged = (p, text: string) => until(() => p.logs.find((line) => line.includes(text)))
const scheduledOf = (p) => p.redis.client.zrange(queueKeys({ name: "q" }, false).scheduled, 0, -1, "WITHSCORES")

test("text, bytes and JSON arrive byte for byte, on a queue of any name", async () => {
  const p = await pipeline()
  const name = `it's "a" \\ $1 队列`
  const bytes = Buffer.from(range(256))
  await p.db.query(
    `SELECT millrace.push($1, $2), millrace.push($1, $3::bytea), millrace.push($1, ''), millrace.push($1, 'a\\x00'::varchar),
      millrace.push($1, '{"a":  1.10}'::json), millrace.push(queue => $1, record => to_jsonb(9007199254740993))`,
    [name, "né\r\n😀", bytes]
  )
  await relayOnce(p, name)
  expect((await p.redis.client.lrangeBuffer(name, 0, -1)).reverse()).toEqual(
    ["né\r\n😀", bytes, "", "a\\x00", '{"a":  1.10}', "9007199254740993"].map((it) => Buffer.from(it))
  )
})

test("a push with a wrong argument fails its transaction, and says why", async () => {
  const p = await pipeline()
  for (const [args, message] of [
    ["NULL, 'x'", "needs the name of a queue"],
    ["'', 'x'", "needs the name of a queue"],
    ["'q', NULL", "a record that is not NULL"],
    ["'q', repeat(repeat('x', 1024), 64 * 1024) || 'x'", "up to 64 MiB"],
    ["'q', 'x', 'infinity'", "before the year 10000"]
  ]) {
    await expect(p.db.query(`SELECT millrace.push(${args})`)).rejects.toThrow(message)
  }
})

test("a record with a time is scheduled for it, and one whose time has passed keeps its place", async () => {
  const p = await pipeline()
  await p.db.query(`SELECT millrace.push('q', 'later', '2100-01-01 00:00:00.0001Z'), millrace.push('q', 'a', '-infinity'),
    millrace.push('q', 'b'), millrace.push('q', 'c', now() - interval '1 day'), millrace.push('q', 'd', NULL)`)
  expect(await relayOnce(p)).toBe(5)
  expect((await p.redis.client.lrange("q", 0, -1)).reverse()).toEqual(["a", "b", "c", "d"])
  expect(await scheduledOf(p)).toEqual([expect.stringMatching(/ later$/), String(Date.UTC(2100, 0, 1) + 1)])
})

test("a trigger's pushes reach the handler through PgBouncer, but not those of a dead letter", async () => {
  const direct = await testDatabase(itemsDdl)
  const p = await pipeline(undefined, { db: await runScoped(startPgBouncer(direct, {})) })
  await direct.query(`
    CREATE FUNCTION again() RETURNS trigger LANGUAGE plpgsql AS
      $$ BEGIN PERFORM millrace.push('q', to_jsonb(NEW.n + 100)); RETURN NULL; END $$;
    CREATE TRIGGER again AFTER INSERT ON items FOR EACH ROW WHEN (NEW.n < 100) EXECUTE FUNCTION again();
    ALTER DATABASE ${direct.config.database} SET default_transaction_isolation = serializable`)
  const process = (n: number) => Tx.add(items, n === 2 ? [{ n }, { n: -1 }] : [{ n }])
  p.start(Handler.make({ payload, process }))
  await pushRange({ query: async (...args) => (await openSession(p.db)).query(...args) }, 1, 4)
  await until(async () => (await stored(direct)).length >= 4)
  await settled(p)
  expect(await stored(direct)).toEqual([1, 3, 101, 103])
})

test("a lost reply at any step doubles and loses nothing", async () => {
  const [db, redis] = await Promise.all([testDatabase(itemsDdl).then(faultProxy), testRedis().then(faultProxy)])
  const p = await pipeline(undefined, { db: db.server, redis: redis.server })
  p.start(store)
  const steps = [
    [db, /INSERT INTO millrace.outbox_batches/],
    [redis, /"atOnce"/],
    [db, /DELETE FROM millrace.outbox_batches/]
  ] as const
  for (const [i, [proxy, step]] of steps.entries()) {
    await pushRange(p.db, i * 20, i * 20 + 10)
    await until(() => isOutboxEmpty(p.db))
    const cut = proxy.once(step, "cut before the reply")
    await pushRange(p.db, i * 20 + 10, i * 20 + 20)
    await cut
  }
  await settled(p)
  expect(await stored(p.db)).toEqual(range(60))
})

test("a queue that Redis refuses, and a name that no queue has, are named once and hold up no other", async () => {
  const p = await pipeline(itemsDdl)
  await p.redis.client.set("blocked", "not a list")
  await Promise.all(["blocked", "misspelt\n", "q"].map((queue) => pushRange(p.db, 0, 2, queue)))
  await p.db.query("UPDATE millrace.outbox SET pushed_at = now() - interval '1 minute'")
  p.start(store, {}, [{ name: "blocked" }])
  await until(async () => (await stored(p.db)).length === 2)
  expect(await logged(p, 'outbox of queue "blocked" waits')).toContain("holds a string")
  await logged(p, 'Records for "misspelt\\n" wait in millrace.outbox')
  await p.redis.client.del("blocked")
  await logged(p, 'outbox of queue "blocked" goes on')
  expect(await p.redis.client.lrange("blocked", 0, -1)).toEqual(["1", "0"])
  expect(await p.db.query("SELECT queue FROM millrace.outbox")).toEqual(range(2).map(() => ({ queue: "misspelt\n" })))
  expect(p.logs.filter((line) => line.includes("outbox"))).toHaveLength(3)
})

test("a backlog larger than Redis's memory waits in PostgreSQL, and leaves the table small", async () => {
  const p = await pipeline(itemsDdl, { redis: await testRedis({ maxmemory: "8mb" }) })
  await p.db.query("SELECT millrace.push('q', n || repeat(' ', 1000)) FROM generate_series(0, 11999) n")
  await expect(async () => {
    while (await relayOnce(p));
  }).rejects.toThrow("no room under its maxmemory")
  await p.redis.client.lpush("another", "producer")
  await p.db.query("UPDATE millrace.outbox_batches SET taken_at = now() - interval '1 minute'")
  p.start(store)
  await settled(p)
  expect(await stored(p.db)).toEqual(range(12_000))

  await pushRange(p.db, 0, 10_000)
  await until(async () => (await p.db.query("SELECT pg_relation_size('millrace.outbox') AS size"))[0].size === "0")
})

test("the documented GRANTs let one role push and do nothing else, and another relay", async () => {
  const p = await pipeline(itemsDdl)
  const docs = readFileSync(new URL("../../docs/reference/outbox.md", import.meta.url), "utf8")
  const login = async (role: string) => {
    const user = `${p.db.config.database}_${role}`
    await p.db.query(`CREATE ROLE ${user} LOGIN PASSWORD '${p.db.config.password}'`)
    const grants = (docs.match(new RegExp(`^GRANT .* TO ${role};$`, "gm")) ?? []).map((it) => it.replace(role, user))
    return {
      user,
      grants,
      config: { ...p.db.config, user },
      url: p.db.url.replace(`//${p.db.config.user}:`, `//${user}:`)
    }
  }
  const [app, worker] = [await login("app"), await login("worker")]
  await p.db.query(`GRANT USAGE ON SCHEMA millrace TO ${worker.user}; GRANT SELECT ON millrace.format TO ${worker.user};
    GRANT ALL ON items, millrace.ledger TO ${worker.user}`)
  const q = await pipeline(undefined, { db: { ...p.db, ...worker }, redis: p.redis })
  await q.run(store, [1])
  expect(q.logs.filter((line) => line.includes("outbox"))).toEqual([])
  await expect((await openSession(worker)).query("SELECT millrace.push('q', '0')")).rejects.toThrow("permission denied")

  await p.db.query(app.grants.join(""))
  const session = await openSession(app)
  await session.query("SELECT millrace.push('q', '2')")
  for (const statement of ["TABLE millrace.outbox", "DELETE FROM millrace.outbox", "TABLE millrace.ledger"]) {
    await expect(session.query(statement)).rejects.toThrow("permission denied")
  }
  q.start(store)
  expect(await logged(q, "Records wait in the outbox")).toContain(worker.grants[0])
  await p.db.query(worker.grants.join(""))
  await settled(p)
  expect(await stored(p.db)).toEqual([1, 2])
})

test("Tx.emit in retryable pushes once after conflicts, with its time, and not after a failure", async () => {
  const p = await pipeline()
  const run = (effect) => Effect.runPromise(Effect.provide(retryable(effect), Database.layer({ url: p.db.url })))
  const before = Date.now()
  await run(
    Effect.gen(function* () {
      const sql = yield* SqlClient
      yield* Tx.emit("q", yield* Tx.attempt, payload)
      yield* Effect.ignore(sql.withTransaction(Effect.zipRight(Tx.emit("q", "rewound"), Effect.fail("no"))))
      yield* Tx.emit("q", "at", undefined, { at: Date.UTC(2100, 0, 1) })
      yield* Tx.emit("q", "delay", undefined, { delay: "3 days" })
      yield* Tx.emit("q", Buffer.from("bytes"))
      if ((yield* Tx.attempt) < 3) yield* sql.unsafe("DO $$ BEGIN RAISE serialization_failure; END $$")
    })
  )
  await expect(run(Effect.zipRight(Tx.emit("q", "failed"), Effect.fail("no")))).rejects.toThrow("no")
  await relayOnce(p)
  expect(await p.redis.client.lrange("q", 0, -1)).toEqual(["bytes", "3"])
  const [delay, delayMs, at, atMs] = await scheduledOf(p)
  expect([delay, at, atMs]).toEqual([/ delay$/, / at$/, /^4102444800000$/].map((it) => expect.stringMatching(it)))
  expect(Number(delayMs) - 3 * 86_400_000).toSatisfy((ms: number) => ms >= before && ms <= Date.now() + 1)
})

test("Tx.emit in retryable names the fix where there is no outbox", async () => {
  const { url } = await testDatabase()
  const emit = Effect.provide(retryable(Tx.emit("q", "text")), Database.layer({ url }))
  await expect(Effect.runPromise(emit)).rejects.toThrow(/cannot use the outbox.*millrace initdb/)
})

test("an embedded processor relays, unless it is told not to", async () => {
  const p = await pipeline(itemsDdl)
  await pushRange(p.db, 1, 2)
  const options = { redis: p.redis.url, postgresql: p.db.url, queues: { q: { handler: store } } }
  const runUntil = (outbox, condition) =>
    Effect.runPromise(
      Effect.provide(
        Effect.promise(() => until(condition)),
        Processor.layer({ ...options, outbox })
      )
    )
  await p.push([0])
  await runUntil(false, async () => (await stored(p.db)).length > 0)
  expect(await isOutboxEmpty(p.db)).toBe(false)
  await runUntil(undefined, async () => (await stored(p.db)).length === 2)
})

test("a run that exits on empty queues first empties the outbox", async () => {
  const p = await pipeline(itemsDdl)
  await p.db.query(`SELECT millrace.push('q', json_build_object('n', n)) FROM generate_series(0, 5999) n`)
  const cwd = queueProject({ db: p.db, redis: p.redis, main: "number_of_workers = 2\nexit_on_empty_queues = true" })
  expect(await millrace(["run"], { cwd }).exited).toMatchObject({ code: 0 })
  expect(await stored(p.db)).toEqual(range(6000))
})
