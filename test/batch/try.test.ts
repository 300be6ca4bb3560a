import { SqlClient } from "@effect/sql/SqlClient"
import { integer, jsonb, pgTable, serial } from "drizzle-orm/pg-core"
import { Effect, Schedule, Schema } from "effect"
import { expect, test } from "vitest"
import { bindHandler } from "../../src/batch/bound-handler.ts"
import { describeWork } from "../../src/batch/trial/text.ts"
import { tryRecord } from "../../src/batch/trial/try.ts"
import { Handler, Payload, Tx } from "../../src/index.ts"
import { Database, databaseLayer } from "../../src/transaction/database.ts"
import { queueWith } from "../support/config.ts"
import { pipeline } from "../support/pipeline.ts"
import { testDatabase } from "../support/servers.ts"

const items = pgTable("items", { n: integer() })
const ddl = "CREATE TABLE items (n int)"
const queue = queueWith()
const handlerWith = (options = {}) =>
  Handler.make({
    models: { items },
    payload: Payload.json(Schema.Number),
    process: (n) => Tx.add(items, { n }),
    ...options
  })

const trial = (db, handler, text: string) =>
  Effect.gen(function* () {
    return yield* tryRecord((yield* Database).server, yield* bindHandler(handler, queue), Buffer.from(text))
  }).pipe(Effect.scoped, Effect.provide(databaseLayer(db.config)), Effect.runPromise)

test("a trial leaves no row and no schema behind, even with dedupe", async () => {
  const db = await testDatabase(ddl)
  expect(await trial(db, handlerWith({ dedupe: String }), "1")).toMatchObject({
    verdict: { _tag: "Stored" },
    rows: [{ table: '"items"', cells: [{ column: "n", value: "1" }] }]
  })
  expect(await db.query("SELECT FROM items UNION ALL SELECT FROM pg_namespace WHERE nspname = 'millrace'")).toEqual([])
  expect((await trial(db, handlerWith({ dedupe: Number }), "1")).verdict).toMatchObject({ reason: { kind: "defect" } })
})

test("a trial sees the dedupe keys of stored records, and adds none", async () => {
  const { db, run } = await pipeline(ddl)
  const handler = handlerWith({ dedupe: String })
  await run(handler, [1])
  expect(await trial(db, handler, "1")).toMatchObject({ verdict: { _tag: "Duplicate" }, decoded: "1", statements: [] })
  for (const _ of [1, 2]) {
    expect(await trial(db, handler, "2")).toMatchObject({ verdict: { _tag: "Stored" }, statements: { length: 1 } })
  }
})

test.each(["", "DEFERRABLE INITIALLY DEFERRED"])(
  "a violation of UNIQUE %s is a verdict on the second pass",
  async (when) => {
    const db = await testDatabase(`CREATE TABLE items (n int UNIQUE ${when}); INSERT INTO items VALUES (1)`)
    expect(await trial(db, handlerWith(), "1")).toMatchObject({
      verdict: { _tag: "DeadLetter", reason: { sqlstate: "23505", attempts: 2 } },
      statements: [{ text: `INSERT INTO "items" ("n") VALUES ('1')` }],
      rows: []
    })
  }
)

test("a redelivery comes with its delay and its reason", async () => {
  const handler = handlerWith({ process: () => Effect.fail("not yet"), redeliver: { schedule: Schedule.spaced(5000) } })
  const { verdict } = await trial(await testDatabase(ddl), handler, "1")
  expect(verdict).toMatchObject({ _tag: "Redelivered", delayMs: 5000, reason: { message: "not yet" } })
})

test("a trial shows what find, create, update and delete do, finds none of them slow, and undoes them", async () => {
  const stock = pgTable("stock", { id: serial().primaryKey(), n: integer() })
  const db = await testDatabase(
    "CREATE TABLE stock (id serial PRIMARY KEY, n int); INSERT INTO stock (n) VALUES (10), (20)"
  )
  const process = Effect.fnUntraced(function* (id: number) {
    const { n } = yield* Tx.find(stock, { id })
    const made = yield* Tx.create(stock, { n })
    yield* Tx.update(stock, { id }, { n: n + made.id })
    yield* Tx.delete(stock, { id: 2 })
  })
  const tried = await trial(db, handlerWith({ models: { stock }, process }), "1")
  expect(tried).toMatchObject({
    verdict: { _tag: "Stored" },
    rows: [
      { action: "insert", cells: [{ value: "3" }, { value: "10" }] },
      { action: "update", where: `"id" = '1'`, cells: [{ column: "n", value: "13" }] },
      { action: "delete", where: `"id" = '2'`, cells: [] }
    ],
    slowSteps: []
  })
  expect(await db.query("SELECT n FROM stock ORDER BY id")).toEqual([{ n: 10 }, { n: 20 }])
})

const trigger = `CREATE FUNCTION same() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';
  CREATE TRIGGER same BEFORE INSERT ON items FOR EACH ROW EXECUTE FUNCTION same()`
const raw = (text: string) => () => Effect.flatMap(SqlClient, (sql) => sql.unsafe(text))

test.for([
  { step: "a raw SELECT", process: raw("SELECT n FROM items"), says: /use Tx.find: SELECT n FROM items$/ },
  { step: "a raw UPDATE", process: raw("UPDATE items SET n = 1"), says: /empties the cache.*UPDATE items SET n = 1$/ },
  { step: "a wait", process: () => Effect.sleep(50), says: /waits for something else/ },
  { step: "a trigger", more: trigger, process: (n) => Tx.add(items, { n }), says: /insert on "items" .* a trigger/ }
])("a trial says that $step is off the fast path", async ({ more = "", process, says }) => {
  const tried = await trial(await testDatabase(`${ddl}; ${more}`), handlerWith({ process }), "1")
  expect(describeWork(tried)).toContainEqual({ title: "Off the fast path", items: [expect.stringMatching(says)] })
})

test("a trial shows exact digits, and names each key that the schema drops once", async () => {
  const db = await testDatabase("CREATE TABLE docs (doc jsonb)")
  const docs = pgTable("docs", { doc: jsonb() })
  const payload = Payload.json(Schema.Struct({ lines: Schema.Array(Schema.Struct({ doc: Payload.ExactJson })) }))
  const handler = Handler.make({ models: { docs }, payload, process: ({ lines }) => Tx.add(docs, lines) })
  const record = '{"lines":[{"doc":[1234567890.1234567891]},{"doc":1.10,"size":1},{"doc":0,"size":2}],"tax":1}'
  const work = Object.fromEntries(describeWork(await trial(db, handler, record)).map((it) => [it.title, it.items]))
  expect(work["Keys that the schema drops"]).toEqual(["lines[1].size", "tax"])
  for (const title of ["Decoded", "SQL", "Rows"]) expect(String(work[title])).toMatch(/1234567890\.1234567891.*1\.10/s)
  expect((await trial(db, handler, '{"tax":1}')).droppedKeys).toEqual([])
})
