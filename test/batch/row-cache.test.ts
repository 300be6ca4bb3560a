import { setImmediate } from "node:timers/promises"
import { sql } from "drizzle-orm"
import { integer, numeric, pgTable, text, varchar } from "drizzle-orm/pg-core"
import { Effect, Schema } from "effect"
import { Handler, Payload, Tx } from "millrace"
import { expect, test } from "vitest"
import { pipeline, range } from "../support/pipeline.ts"

const payload = Payload.json(Schema.Number)
const ordered = { ordered: true }

test("a lookup by a key and one more column sees an unsent update of that column", async () => {
  const p = await pipeline(
    "CREATE TABLE orders (id int PRIMARY KEY, status text); INSERT INTO orders VALUES (1, 'open')"
  )
  const orders = pgTable("orders", { id: integer().primaryKey(), status: text() })
  const seen: Array<unknown> = []
  const process = Effect.fnUntraced(function* (record: number) {
    if (record === 0) {
      yield* Tx.find(orders, { id: 1 })
      return yield* Tx.update(orders, { id: 1 }, { status: "paid" })
    }
    seen[0] = yield* Tx.find(orders, { id: 1, status: "open" })
    seen[1] = yield* Tx.find(orders, { id: 1 })
  })
  expect(await p.run(Handler.make({ payload, process }), range(2), ordered)).toEqual([])
  expect(seen).toEqual([undefined, { id: 1, status: "paid" }])
})

test("at read committed, an upsert meets a row that another transaction made after it was found absent", async () => {
  const p = await pipeline("CREATE TABLE counters (id int PRIMARY KEY, n int NOT NULL)")
  const counters = pgTable("counters", { id: integer().primaryKey(), n: integer().notNull() })
  const process = Effect.fnUntraced(function* (record: number) {
    if (record === 1) return yield* Tx.find(counters, { id: 1 })
    if (record === 2) return yield* Effect.promise(() => p.db.query("INSERT INTO counters VALUES (1, 100)"))
    // The upsert locks the row, so in a transaction of its own this loses nothing.
    const id = record === 0 ? 0 : 1
    yield* Tx.upsert(counters, { id, n: 1 }, { target: counters.id, set: { n: sql`${counters.n} + 1` } })
    const { n } = yield* Tx.find(counters, { id })
    yield* Tx.update(counters, { id }, { n: n + 10 })
  })
  expect(await p.run(Handler.make({ payload, process, isolation: "read committed" }), range(4), ordered)).toEqual([])
  expect(await p.db.query("SELECT n FROM counters ORDER BY id")).toEqual([{ n: 11 }, { n: 111 }])
})

test("getOrCreate with a key that the column rounds repeats no outside call", async () => {
  const p = await pipeline("CREATE TABLE prices (price numeric(5, 1) PRIMARY KEY); INSERT INTO prices VALUES (1.3)")
  const prices = pgTable("prices", { price: numeric({ precision: 5, scale: 1 }).primaryKey() })
  const calls: Array<number> = []
  const process = Effect.fnUntraced(function* (record: number) {
    yield* Effect.promise(() => setImmediate(calls.push(record)))
    yield* Tx.getOrCreate(prices, { price: "1.26" }, { target: prices.price })
  })
  expect(await p.run(Handler.make({ payload, process }), range(4), ordered)).toEqual([])
  expect(calls).toEqual(range(4))
})

test("a default that is too long for its column is refused, and not cut short", async () => {
  const p = await pipeline(`
    CREATE SEQUENCE numbers START 9;
    CREATE TABLE invoices (id int PRIMARY KEY, code varchar(5) NOT NULL DEFAULT 'INV-' || nextval('numbers'))`)
  const invoices = pgTable("invoices", { id: integer().primaryKey(), code: varchar({ length: 5 }) })
  const process = (id: number) => Tx.getOrCreate(invoices, { id }, { target: invoices.id })
  const dead = await p.run(Handler.make({ payload, process }), range(2), ordered)
  expect(await p.db.query("SELECT code FROM invoices WHERE id = 1")).toEqual([])
  expect(dead.at(-1)).toMatchObject({ text: "1", reason: { sqlstate: "22001" } })
})
