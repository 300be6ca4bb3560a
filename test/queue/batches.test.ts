import { SqlClient } from "@effect/sql"
import { integer, pgTable, serial, text } from "drizzle-orm/pg-core"
import { Effect, Schema } from "effect"
import { Handler, Payload, Tx } from "millrace"
import { expect, test } from "vitest"
import { pipeline, range } from "../support/pipeline.ts"
import { until } from "../support/wait.ts"

const items = pgTable("items", { id: serial().primaryKey(), n: integer().notNull(), note: text() })
const ddl = "CREATE TABLE items (id serial PRIMARY KEY, n int NOT NULL CHECK (n >= 0), note text)"
const payload = Payload.json(Schema.Struct({ n: Schema.Number }))
const store = Handler.make({ models: { items }, payload, process: (item) => Tx.add(items, item) })
const numbers = (ns: ReadonlyArray<number>) => ns.map((n) => ({ n }))
const stored = async ({ db }) => (await db.query("SELECT n FROM items ORDER BY id")).map(({ n }) => n)

test("a batch goes in by one COPY, in one transaction and in order", async () => {
  const p = await pipeline(`${ddl}; ALTER TABLE items ADD via text DEFAULT current_query()`)
  expect(await p.run(store, numbers(range(500)))).toEqual([])
  expect(await stored(p)).toEqual(range(500))
  expect(await p.db.query("SELECT DISTINCT left(via, 4) AS via, xmin::text FROM items")).toMatchObject([
    { via: "COPY" }
  ])
})

test("a bad record is dead-lettered byte for byte with its reason, and its neighbours are stored", async () => {
  const p = await pipeline(ddl)
  const bytes = Buffer.from([0xff, 0x00, 0x0d, 0x0a])
  const dead = await p.run(store, [{ n: 1 }, bytes, { n: 2 }, ' {"n": "x"}\n', { n: -1 }, { n: 2 ** 31 }, { n: 3 }])
  expect(await stored(p)).toEqual([1, 2, 3])
  expect(dead[0].bytes).toEqual(bytes)
  expect(dead.slice(1)).toMatchObject([
    { text: ' {"n": "x"}\n', reason: { kind: "undecodable", path: ["n"] } },
    { text: '{"n":-1}', reason: { kind: "refused", sqlstate: "23514" } },
    { text: '{"n":2147483648}', reason: { kind: "refused", sqlstate: "22003" } }
  ])
})

test.each([7, 1])("every record that the server refuses is found, at 1 in %i", async (every) => {
  const p = await pipeline(ddl)
  const all = range(700).map((n) => (n % every === 0 ? -n - 1 : n))
  const dead = await p.run(store, numbers(all))
  expect(await stored(p)).toEqual(all.filter((n) => n >= 0))
  expect(dead.map(({ text }) => JSON.parse(text).n)).toEqual(all.filter((n) => n < 0))
})

test("a duplicate key is dead-lettered only after a second try, and the first record keeps its row", async () => {
  const p = await pipeline(`${ddl}; CREATE UNIQUE INDEX ON items (n)`)
  const dead = await p.run(store, numbers([...range(20), 5, 20, 7]))
  expect(await stored(p)).toEqual(range(21))
  expect(dead.map(({ reason }) => [reason?.sqlstate, reason?.attempts])).toEqual([
    ["23505", 2],
    ["23505", 2]
  ])
})

test("SqlClient sees its own and earlier records' rows, and a failed record leaves nothing", async () => {
  const p = await pipeline(ddl)
  const handler = Handler.make({
    payload,
    process: Effect.fnUntraced(function* ({ n }) {
      const sql = yield* SqlClient.SqlClient
      yield* Tx.add(items, { n })
      yield* sql`UPDATE items SET note = (SELECT count(*) FROM items) WHERE n = ${n}`
      if (n === 2) return yield* Effect.fail("two is unwelcome")
    })
  })
  const dead = await p.run(handler, numbers(range(5)))
  expect((await p.db.query("SELECT n, note FROM items ORDER BY n")).map(({ n, note }) => `${n}:${note}`).join()).toBe(
    "0:1,1:2,3:3,4:4"
  )
  expect(dead).toMatchObject([{ text: '{"n":2}', reason: { kind: "failure", message: "two is unwelcome" } }])
})

test("a handler that throws, or returns no Effect, dead-letters only that record", async () => {
  const p = await pipeline(ddl)
  const process = ({ n }) => {
    if (n === 1) throw new RangeError("a\0b")
    return n === 2 ? Promise.resolve() : Tx.add(items, { n })
  }
  const dead = await p.run(Handler.make({ payload, process }), numbers(range(4)))
  expect(await stored(p)).toEqual([0, 3])
  expect(dead.map(({ reason }) => reason?.message)).toEqual([
    "RangeError: a\\u0000b",
    expect.stringContaining("must return an Effect")
  ])
})

test("conflicts between workers are retried until every record has had its effect", async () => {
  const p = await pipeline(`${ddl}; INSERT INTO items (n) VALUES (0)`)
  const handler = Handler.make({
    process: Effect.fnUntraced(function* () {
      const sql = yield* SqlClient.SqlClient
      const [{ n }] = yield* sql`SELECT n FROM items`
      yield* sql`UPDATE items SET n = ${n + 1}`
    })
  })
  p.start(handler, { batchSize: 20 })
  expect(await p.run(handler, range(600), { batchSize: 20 })).toEqual([])
  expect(await stored(p)).toEqual([600])
})

test("a missing table holds the queue and names the fix, until it is there", async () => {
  const p = await pipeline()
  await p.push(numbers([1]))
  p.start(store)
  await until(() => p.logs.some((line) => line.includes('table "items" does not exist. Run: millrace migratedb')))
  await p.db.query(ddl)
  await p.drained()
  expect([await stored(p), await p.dead()]).toEqual([[1], []])
})

test("after a run, no claim and no ledger row is left", async () => {
  const p = await pipeline(ddl)
  await p.run(store, numbers(range(100)), { batchSize: 10 })
  expect(await p.redis.client.keys("*")).toEqual(["millrace:{q}:meta"])
  expect(await p.db.query("SELECT FROM millrace.ledger")).toEqual([])
})
