import { sql } from "drizzle-orm"
import { bigint, index, integer, pgSchema, pgTable, pgView, text, uniqueIndex } from "drizzle-orm/pg-core"
import { Context, Effect, Layer, Schedule, Schema } from "effect"
import { Delivery, Handler, Payload, Tx } from "millrace"
import { makeTestDatabase, testHandler } from "millrace/testing"
import { expect, inject, onTestFinished, test } from "vitest"
import { openSession } from "../support/servers.ts"

const { user, password, host, port } = inject("postgres")
const server = `postgresql://${user}:${password}@${host}:${port}/postgres`

const words = pgTable("words", { word: text().primaryKey(), attempt: integer() })
const store = (word: string) => Effect.flatMap(Tx.attempt, (attempt) => Tx.add(words, { word, attempt }))
const base = { models: { words }, payload: Payload.text, process: store }
const handler = Handler.make(base)

test("returns rows, dead letters, emits and logs, with indexes that count across batches", async () => {
  const process = (word: string) =>
    Effect.all([store(word), Tx.emit("out", word), Tx.afterCommit(Effect.logWarning("stored", word))])
  const records = ["b", Buffer.from("a"), "b", Uint8Array.of(0xff), { n: 2n ** 60n }]
  const result = await testHandler(Handler.make({ ...base, process }), records, { server, batchSize: 2, queue: "in" })
  const json = '{"n":1152921504606846976}'
  expect(result.rows.words.map(({ word }) => word)).toEqual(["a", "b", json])
  expect(result.deadLetters).toMatchObject([
    { index: 2, text: "b", reason: { kind: "refused", sqlstate: "23505" } },
    { index: 3, bytes: Buffer.of(0xff), reason: { kind: "undecodable" } }
  ])
  expect(result.emits).toMatchObject(["b", "a", json].map((text) => ({ queue: "out", text })))
  expect(result.logs[0]).toEqual({
    time: expect.any(String),
    level: "warn",
    message: "stored b",
    annotations: { queue: "in" }
  })
})

test("an injected conflict reruns the handler, until its schedule runs out", async () => {
  const rerun = await testHandler(handler, ["a"], { server, conflicts: 2 })
  expect(rerun.rows.words).toEqual([{ word: "a", attempt: 3 }])
  const impatient = Handler.make({ ...base, retry: Schedule.recurs(1) })
  const { rows, deadLetters } = await testHandler(impatient, ["a"], { server, conflicts: 2 })
  expect(rows.words).toEqual([])
  expect(deadLetters).toMatchObject([{ reason: { kind: "conflict", sqlstate: "40001", attempts: 2 } }])
})

test("redeliveries are listed, and followed without their delay up to maxDeliveries", async () => {
  const flaky = Handler.make({
    ...base,
    process: (word) => Effect.flatMap(Delivery, ({ count }) => (count < +word ? Effect.fail("later") : store(word))),
    redeliver: { schedule: Schedule.intersect(Schedule.spaced("1 hour"), Schedule.recurs(1)) }
  })
  const once = await testHandler(flaky, ["1", "2", "9"], { server })
  expect(once.redeliveries).toMatchObject([1, 2].map((index) => ({ index, delayMs: 3_600_000 })))
  const all = await testHandler(flaky, ["1", "2", "9"], { server, maxDeliveries: 5 })
  expect(all.rows.words.map(({ word }) => word)).toEqual(["1", "2"])
  expect(all.deadLetters).toMatchObject([{ index: 2, reason: { message: "later", attempts: 2 } }])
})

test("a replacement layer stands in for the handler's, and a seed runs first", async () => {
  const Suffix = Context.GenericTag<string>("Suffix")
  const process = (word: string) => Effect.flatMap(Suffix, (suffix) => store(word + suffix))
  const real = Handler.make({ ...base, process, layer: Layer.effect(Suffix, Effect.fail(new Error("no network"))) })
  await expect(testHandler(real, ["a"], { server })).rejects.toThrow("no network")
  const options = { server, layer: Layer.succeed(Suffix, "x"), seed: Tx.add(words, { word: "seed" }) }
  expect((await testHandler(real, ["a"], options)).rows.words.map(({ word }) => word)).toEqual(["ax", "seed"])
})

test("creates schemas, enums, sequences, views and foreign keys, listed or only used", async () => {
  const shop = pgSchema("shop")
  const size = shop.enum("size", ["s", "l"])
  const numbers = shop.sequence("numbers", { startWith: 7 })
  const kinds = pgTable("kinds", { name: text() }, (it) => [uniqueIndex().on(it.name)])
  const items = shop.table("items", {
    id: integer().default(sql`nextval('shop.numbers')`),
    sizes: size().array(),
    stock: bigint({ mode: "bigint" }).default(2n ** 60n + 1n),
    kind: text().references(() => kinds.name)
  })
  const ids = pgView("ids").as((query) => query.select({ id: items.id }).from(items))
  const shopping = Handler.make({
    models: { ids, items, kinds, numbers },
    payload: Payload.json(Schema.Struct({ size: Schema.Literal("s", "l") })),
    process: (record) => Tx.add(items, { sizes: [record.size], kind: "hat" })
  })
  const { rows } = await testHandler(shopping, [{ size: "l" }], { server, seed: "INSERT INTO kinds VALUES ('hat')" })
  expect(rows).toEqual({
    ids: [{ id: 7 }],
    items: [{ id: 7, sizes: ["l"], stock: 2n ** 60n + 1n, kind: "hat" }],
    kinds: [{ name: "hat" }]
  })
  for (const key in []) expect.unreachable(`arrays have gained ${key}`)
})

test("a model that drizzle-kit refuses rejects the call, and the process lives", async () => {
  const twice = pgTable("twice", { a: text() }, (it) => [index("same").on(it.a), index("same").on(it.a)])
  await expect(testHandler(Handler.make({ ...base, models: { twice } }), [], { server })).rejects.toThrow(
    /Cannot turn the models into SQL: .*duplicated index name/
  )
})

test("a kept database holds rows and dedupe keys over runs, until it is dropped", async () => {
  const database = await makeTestDatabase({ server })
  const deduped = Handler.make({ ...base, dedupe: (word) => word })
  await testHandler(deduped, ["a"], { database, conflicts: 1 })
  expect((await testHandler(deduped, ["a", "b"], { database })).deadLetters).toEqual([])
  expect(await database.query("SELECT attempt FROM words WHERE word = $1", ["a"])).toEqual([{ attempt: 2 }])
  await database.drop()
  await expect(database.query("SELECT 1")).rejects.toThrow("does not exist")
})

test("a missing table rejects the call with its fix", async () => {
  await expect(testHandler(Handler.make({ ...base, models: {} }), ["a"], { server })).rejects.toThrow(
    /table .*words.* does not exist. Put it in the handler's `models`, or create it in `setup`/
  )
  const setup = "CREATE TABLE words (word text)"
  await expect(testHandler(handler, ["a"], { server, setup })).rejects.toThrow("pass `createModels: false`")
  await expect(testHandler(handler, ["a"], { server, setup, createModels: false })).rejects.toThrow('column "attempt"')
})

test("a lock that stays held rejects the call", async () => {
  const database = await makeTestDatabase({ server, models: { words } })
  onTestFinished(database.drop)
  await database.query(`ALTER DATABASE ${new URL(database.url).pathname.slice(1)} SET lock_timeout = '50ms'`)
  const client = await openSession({ config: database.url })
  await client.query("BEGIN; LOCK words")
  await expect(testHandler(handler, ["a"], { database })).rejects.toThrow("waiting for a lock")
})

test("an aborted run drops its database", async () => {
  const controller = new AbortController()
  let name: unknown
  const process = () =>
    Effect.gen(function* () {
      name = (yield* Tx.query((db) => db.execute(sql`SELECT current_database() AS name`))).rows[0].name
      setImmediate(() => controller.abort(new Error("enough")))
      yield* Effect.never
    })
  const run = testHandler(Handler.make({ process }), ["a"], { server, signal: controller.signal })
  await expect(run).rejects.toThrow("enough")
  const other = await makeTestDatabase({ server })
  onTestFinished(other.drop)
  expect(name).toMatch(/^millrace_test_/)
  expect(await other.query("SELECT FROM pg_database WHERE datname = $1", [name])).toEqual([])
})

test.each([
  ["a", {}, "an array of records"],
  [[undefined], {}, "The record at index 0"],
  [[], { conflict: 1 }, "no option `conflict`"],
  [[], { batchSize: 0 }, "`batchSize` must be a whole number, 1 or more"],
  [[], { server: "localhost" }, "`server` must start with postgresql://"],
  [[], { setup: "nonsense" }, "`setup` failed: syntax error"]
])("refuses the records %j with the options %j", async (records, options, message) => {
  await expect(testHandler(handler, records, { server, ...options })).rejects.toThrow(message)
})
