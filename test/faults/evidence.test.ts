import { SqlClient } from "@effect/sql"
import { date, integer, pgTable } from "drizzle-orm/pg-core"
import { Effect, Schedule, Schema } from "effect"
import { Handler, Payload, Tx } from "millrace"
import { expect, test } from "vitest"
import { Evidence, type Suspect } from "../../src/batch/evidence.ts"
import { overruleHolds, readHolds } from "../../src/source/hold.ts"
import { readStatus } from "../../src/source/operate/status.ts"
import { pipeline, range } from "../support/pipeline.ts"
import { until } from "../support/wait.ts"

const items = pgTable("items", { n: integer(), day: date() })
const others = pgTable("others", { n: integer() })
const ddl = `
  CREATE TABLE items (n int CHECK (n >= 0), day date) PARTITION BY RANGE (day);
  CREATE TABLE items_2020 PARTITION OF items FOR VALUES FROM ('2020-01-01') TO ('2021-01-01');
  CREATE TABLE others (n int)`
const MEND = "CREATE TABLE rest PARTITION OF items DEFAULT"

const sql = (text: string) => Effect.flatMap(SqlClient.SqlClient, (client) => client.unsafe(text))
const payload = Payload.json(Schema.Any)
const store = ({ n, day, query, other, skip }) =>
  Effect.zipRight(
    query ? sql(query) : Effect.void,
    skip ? Effect.void : other ? Tx.add(others, { n }) : Tx.add(items, { n, day })
  )
const insert = ({ n, day }) => sql(`INSERT INTO items VALUES (${n}, '${day}')`)
const handler = Handler.make({ payload, process: store })

const good = (n: number) => ({ n, day: "2020-06-01" })
const bad = (n: number) => ({ n, day: "1970-01-01" })
/** A good record for each dot, and a bad one for each x. */
const records = (pattern: string) => [...pattern].map((it, n) => (it === "x" ? bad(n) : good(n)))
const places = (pattern: string, mark: string) => [...pattern].flatMap((it, n) => (it === mark ? [n] : []))

const setUp = async (more = "", settings = {}) => {
  const p = await pipeline(`${ddl}; ${more}`, {}, settings)
  const status = () => Effect.runPromise(readStatus(p.redis.client, p.queueConfig()))
  const holds = () => Effect.runPromise(readHolds(p.redis.client, p.queueConfig()))
  return {
    ...p,
    status,
    holds,
    held: () => until(async () => (await status()).state === "held"),
    overrule: (ids) => Effect.runPromise(overruleHolds(p.redis.client, p.queueConfig(), ids)),
    stored: async () => (await p.db.query("SELECT n FROM items ORDER BY n")).map(({ n }) => n),
    blamed: async () => (await p.dead()).map(({ text }) => JSON.parse(text).n).sort((a, b) => a - b)
  }
}

const stream = { source: "stream", group: "g", field: "data" }

test.each([
  ["among good ones", "..x..", {}],
  ["several in a row", ".xxxxx.", {}],
  ["last in its claim", "..x...", { batchSize: 3 }],
  ["last in its claim, when ordered", "..x...", { batchSize: 3, ordered: true }],
  ["last in its claim, on an ordered stream", "..x...", { batchSize: 3, ordered: true, ...stream }],
  ["with one record to a claim", ".x.xx.", { batchSize: 1 }],
  ["a long run, with good ones in the same claim", `${"x".repeat(300)}........`, {}],
  ["filling both lanes", `${"x".repeat(100)}.....`, { batchSize: 40 }],
  ["filling a claim, while the other lane has the good ones", `${"x".repeat(50)}.....`, { batchSize: 50 }]
])("only the records without a partition are dead-lettered: %s", async (_, pattern, settings) => {
  const p = await setUp("", settings)
  await p.run(handler, records(pattern))
  expect([await p.stored(), await p.blamed()]).toEqual([places(pattern, "."), places(pattern, "x")])
})

test.each([
  ["its own claim", { batchSize: 1000 }],
  ["the queue", { batchSize: 2 }],
  ["a stream", { batchSize: 2, ...stream }]
])("on an ordered queue, the one witness among records that go elsewhere is found in %s", async (_, settings) => {
  const p = await setUp("", { ordered: true, ...settings })
  const elsewhere = range(200).map((n) => ({ n, other: true }))
  await p.run(handler, [bad(0), ...elsewhere.with(97, good(1))])
  expect([await p.stored(), await p.blamed()]).toEqual([[1], [0]])
  expect(await p.db.query("SELECT count(*)::int FROM others")).toEqual([{ count: 199 }])
})

test("a record whose own text names a missing table is dead-lettered", async () => {
  const p = await setUp()
  const dead = await p.run(handler, [good(0), { ...good(1), query: "TABLE nowhere" }, good(2)])
  expect(dead).toMatchObject([{ reason: { sqlstate: "42P01" } }])
  expect(await p.stored()).toEqual([0, 2])
})

test("5,000 records in a row that break a CHECK are all dead-lettered, with no hold", async () => {
  const p = await setUp()
  expect(
    await p.run(
      handler,
      range(5000).map((n) => good(-n - 1))
    )
  ).toHaveLength(5000)
  expect(p.logs.join()).not.toContain("is held")
}, 120_000)

test("a handler's own error with the code of a conflict is its own failure", async () => {
  const p = await setUp()
  const own = Object.assign(new Error("no stock"), { code: "40001", severity: "ERROR" })
  const process = (it) => (it.n === 1 ? Effect.fail(own) : store(it))
  const dead = await p.run(Handler.make({ payload, process }), records("..."))
  expect(dead).toMatchObject([{ reason: { kind: "failure", message: "Error: no stock" } }])
})

test("a blamed record goes through its redeliveries, though it comes again alone", async () => {
  const p = await setUp()
  const again = Handler.make({ payload, process: insert, redeliver: { schedule: Schedule.recurs(2) } })
  await p.run(again, records(".x."))
  expect([await p.blamed(), (await p.status()).totals?.redelivered]).toEqual([[1], 2])
})

test.each([{}, { ordered: true }])(
  "a lone suspect waits for a record that reaches its table, in %o",
  async (settings) => {
    const p = await setUp("", settings)
    const seen = new Set<number>()
    const process = (it) => Effect.suspend(() => seen.add(it.n) && store(it))
    await p.push([good(0)])
    p.start(Handler.make({ payload, process, dedupe: ({ n }) => String(n) }))
    await p.drained()
    await p.push([bad(1)])
    await p.held()
    await p.push([good(0), { n: 2, other: true }, { n: 3, skip: true }])
    await until(() => seen.has(3))
    // A whole round has passed once the suspect has run twice more.
    for (const _ of range(2)) await until(() => seen.delete(1))
    expect([await p.blamed(), (await p.status()).state]).toEqual([[], "held"])
    await p.push([good(4)])
    await p.drained()
    expect([await p.stored(), await p.blamed()]).toEqual([[0, 4], [1]])
  }
)

test("a suspect is stored if the fault is mended just before a witness gets through", async () => {
  const p = await setUp("", { ordered: true })
  let mended: Promise<unknown> | undefined
  const mend = Effect.promise(() => (mended ??= p.db.query(MEND)))
  await p.push([bad(0)])
  p.start(Handler.make({ payload, process: (it) => Effect.zipRight(it.n === 1 ? mend : Effect.void, store(it)) }))
  await p.held()
  await p.push([bad(1)])
  await p.drained()
  expect([await p.stored(), await p.blamed()]).toEqual([[0, 1], []])
})

const DETACH = "ALTER TABLE items DETACH PARTITION items_2020"
const ATTACH = "ALTER TABLE items ATTACH PARTITION items_2020 FOR VALUES FROM ('2020-01-01') TO ('2021-01-01')"

test.each([
  ["its transaction", 20],
  ["an inquiry", 3]
])("a fault that arises just after %s has blamed a record takes no other record with it", async (_, count) => {
  const p = await setUp("", { ordered: true })
  const transactions = new Set()
  const detachInSecond = Effect.tap(sql("SELECT txid_current() AS id"), ([{ id }]) =>
    !transactions.has(id) && transactions.add(id).size === 2 ? p.db.query(DETACH) : undefined
  )
  await p.push([bad(0), ...range(count).map((n) => good(n + 1))])
  const process = (it) => Effect.zipRight(it.n === 0 ? detachInSecond : Effect.void, insert(it))
  p.start(Handler.make({ payload, process }))
  await until(async () => (await p.holds()).some(({ records }) => records === count) || (await p.blamed()).length > 0)
  await p.db.query(ATTACH)
  await p.drained()
  expect([(await p.stored()).length, await p.blamed()]).toEqual([count, [0]])
})

test("a fault that is mended and comes back within one claim holds it again", async () => {
  const p = await setUp("", { ordered: true, batchSize: 30 })
  const once = new Map<number, Promise<unknown>>()
  const change = (n: number, text: string) => Effect.promise(() => once.get(n) ?? once.set(n, p.db.query(text)).get(n))
  let isCommitted = false
  // The witness mends the fault. Then a slow record ends its transaction, and the fault is back before the next.
  const process = (it) =>
    Effect.gen(function* () {
      if (it.n === 30) yield* change(30, ATTACH)
      yield* insert(it)
      if (it.n !== 0) return
      yield* sql("SELECT pg_sleep(1.1)")
      yield* Tx.afterCommit(Effect.tap(change(0, DETACH), () => (isCommitted = true)))
    })
  await p.db.query(DETACH)
  await p.push(range(45).map(good))
  p.start(Handler.make({ payload, process }))
  await until(async () => isCommitted && ((await p.holds()).length > 0 || (await p.blamed()).length > 0))
  await p.db.query(ATTACH)
  await p.drained()
  expect([await p.stored(), await p.blamed()]).toEqual([range(45), []])
})

test("a later claim that got through just before a fault arose is no evidence while newer records fail", async () => {
  const p = await setUp("CREATE SEQUENCE gate", { batchSize: 1 })
  let runs = 0
  const wait = sql("DO $$ BEGIN WHILE NOT (SELECT is_called FROM gate) LOOP PERFORM pg_sleep(0.01); END LOOP; END $$")
  const process = (it) => Effect.zipRight(it.n === 0 && ++runs ? wait : Effect.void, insert(it))
  await p.push([good(0), good(1)])
  p.start(Handler.make({ payload, process, isolation: "read committed" }))
  await until(async () => (await p.stored()).length === 1)
  await p.db.query(DETACH)
  await p.push([good(2)])
  await until(async () => (await p.holds()).length === 1)
  await p.db.query("SELECT nextval('gate')")
  await until(async () => runs > 3 || (await p.blamed()).length > 0)
  await p.db.query(ATTACH)
  await p.drained()
  expect([await p.stored(), await p.blamed()]).toEqual([[0, 1, 2], []])
})

test("late records among thousands without a partition blame none of them, and the hold runs few", async () => {
  const p = await setUp("", { batchSize: 1000 })
  const seen = new Set<number>()
  await p.push(range(3000).map((n) => ([1, 1500, 2999].includes(n) ? good(n) : bad(n))))
  const process = (it) => Effect.zipRight(sql(`INSERT INTO items VALUES (${it.n}, '${it.day}')`), Effect.void)
  p.start(Handler.make({ payload, process: (it) => Effect.suspend(() => seen.add(it.n) && process(it)) }))
  await until(() => seen.has(2999))
  await p.held()
  expect(seen.size).toBeLessThan(200)
  await p.db.query(MEND)
  await p.drained()
  expect([(await p.stored()).length, await p.blamed()]).toEqual([3000, []])
})

test("no number of late records blames one of today that has no partition", async () => {
  const p = await setUp()
  await p.push([{ n: 0, day: new Date().toISOString().slice(0, 10) }, ...range(20).map((n) => good(n + 1))])
  p.start(handler)
  await p.held()
  await p.db.query(MEND)
  await p.drained()
  expect(await p.stored()).toEqual(range(21))
})

test("an overrule dead-letters the suspects of all workers, and leaves a later hold alone", async () => {
  const p = await setUp("", { batchSize: 2 })
  await p.push(records("xxxxxxxx"))
  for (const _ of range(2)) p.start(handler)
  await until(async () => (await p.holds()).length === 4)
  const ids = (await p.holds()).map(({ id }) => id)
  expect(await p.overrule(ids)).toHaveLength(4)
  await p.drained()
  await p.push([bad(8)])
  await until(async () => (await p.holds()).length === 1)
  expect(await p.overrule(ids)).toEqual([])
  await p.db.query(MEND)
  await p.drained()
  expect([await p.stored(), await p.blamed()]).toEqual([[8], range(8)])
})

test("a record that hangs is dead-lettered, though the server ends idle transactions sooner", async () => {
  const p = await setUp()
  const limits = await p.db.query("SELECT name FROM pg_settings WHERE name ~ '^(idle_in_.*|transaction)_timeout$'")
  for (const { name } of limits) await p.db.query(`ALTER DATABASE ${p.db.config.database} SET ${name} = 500`)
  const process = (it) => Effect.all([sql("SELECT 1"), it.n === 2 ? Effect.never : store(it)])
  const dead = await p.run(Handler.make({ payload, process }), records("....."), { timeoutSeconds: 1 })
  expect(dead).toMatchObject([{ reason: { kind: "timeout" } }])
  expect(await p.stored()).toEqual([0, 1, 3, 4])
})

test.each([
  ["its own SQL", "", { query: "SELECT pg_terminate_backend(pg_backend_pid())" }],
  [
    "a trigger",
    `CREATE FUNCTION die() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
       PERFORM pg_terminate_backend(pg_backend_pid()); RETURN NEW; END $$;
     CREATE TRIGGER die AFTER INSERT ON items FOR EACH ROW WHEN (NEW.n = 2) EXECUTE FUNCTION die()`,
    {}
  ]
])("a record that ends its backend through %s is dead-lettered", async (_, more, fields) => {
  const p = await setUp(more)
  const dead = await p.run(handler, records(".....").with(2, { ...good(2), ...fields }))
  expect(dead).toMatchObject([{ reason: { kind: "crash", message: expect.stringContaining("ends its connection") } }])
  expect(await p.stored()).toEqual([0, 1, 3, 4])
})

test("an operator who ends a slow record's backend again and again blames nobody", async () => {
  const p = await setUp()
  let runs = 0
  const process = (it) => Effect.all([it.n === 0 && ++runs <= 6 ? sql("SELECT pg_sleep(60)") : Effect.void, store(it)])
  const dead = p.run(Handler.make({ payload, process }), records("..."))
  const end = `SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE datname = current_database() AND wait_event = 'PgSleep'`
  await until(() => p.db.query(end).then(() => runs > 6))
  expect([await dead, await p.stored()]).toEqual([[], [0, 1, 2]])
})

test("a record whose failure makes our own code throw is dead-lettered", async () => {
  const p = await setUp()
  const unreadable = {
    get cause() {
      throw new Error("not readable")
    }
  }
  const process = (it) => (it.n === 2 ? Effect.fail(unreadable) : store(it))
  const dead = await p.run(Handler.make({ payload, process }), records("....."))
  expect(dead).toMatchObject([{ reason: { kind: "defect", message: expect.stringContaining("not readable") } }])
  expect(await p.stored()).toEqual([0, 1, 3, 4])
})

test.each([
  ["x.", true],
  [".x", false],
  ["xx.xx.xx.", true],
  ["x.xxx", false],
  [`${"x".repeat(100)}.`, false],
  [`${"x".repeat(100)}....`, true]
])("the sightings %s blame the records: %s", (pattern, blamed) => {
  const suspicion = { signature: "s", cause: "", mark: "m" }
  const suspect: Suspect = { _tag: "Suspect", index: 0, suspicion, failedAtMs: 0, calledOut: false }
  const evidence = new Evidence(suspicion)
  for (const it of pattern)
    evidence.add(it === "x" ? suspect : { _tag: "Witnesses", reached: () => new Map([["m", 1]]) })
  expect(evidence.blamesRecords()).toBe(blamed)
})
