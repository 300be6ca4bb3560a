import { date, integer, numeric, pgTable, smallint, text, uuid, varchar } from "drizzle-orm/pg-core"
import { Schema } from "effect"
import { expect, test } from "vitest"
import { Handler, Payload, Tx } from "../../src/index.ts"
import { testConsole } from "../support/console.ts"
import { elementsOf } from "../support/html.ts"
import { testDatabase, testRedis } from "../support/servers.ts"

const DDL = `
  CREATE TABLE shops (id integer PRIMARY KEY);
  CREATE DOMAIN postcode AS text CHECK (VALUE ~ '^[0-9]+$');
  CREATE TABLE orders (
    shop_id integer REFERENCES shops, code varchar(4), email text NOT NULL, note text, zip postcode, token uuid,
    day date, price numeric(5, 2) CONSTRAINT "must be paid for" CHECK (price > 0), low smallint, high smallint,
    CHECK (low <= high)
  );
  CREATE UNIQUE INDEX ON orders (lower(email));
  INSERT INTO shops VALUES (1);
  INSERT INTO orders (email) VALUES ('taken@example.com')`

const orders = pgTable("orders", {
  shopId: integer("shop_id"),
  code: varchar({ length: 4 }),
  email: text().notNull(),
  note: text(),
  zip: text(),
  token: uuid(),
  day: date(),
  price: numeric({ precision: 5, scale: 2 }),
  low: smallint(),
  high: smallint()
})

const GOOD = { shopId: 1, code: "ab", email: "new@example.com", note: "hello", price: "9.50", low: 2, high: 3 }

const handlerOf = (process) => Handler.make({ models: { orders }, payload: Payload.json(Schema.Any), process })

const handlers = {
  // Millrace checks some values of an added row itself, and PostgreSQL all those of a query.
  added: handlerOf((order) => Tx.add(orders, order)),
  queried: handlerOf((order) => Tx.query((db) => db.insert(orders).values(order))),
  renamed: handlerOf(({ store, buyer }) => Tx.add(orders, { shopId: store, email: buyer.address })),
  many: handlerOf(({ lines }) => Tx.query((db) => db.insert(orders).values(lines))),
  computed: handlerOf(({ gross, rebate }) => Tx.add(orders, { ...GOOD, price: String(gross - rebate) }))
}

/** Gives the places that a trial blames for a record that is refused. */
const setUp = async () => {
  const [db, redis] = await Promise.all([testDatabase(DDL), testRedis()])
  const site = await testConsole({ db, redis, handlers })
  return async (queue: keyof typeof handlers, record: object) => {
    const { body, text } = await site.post("/try", { queue, record: JSON.stringify(record) })
    expect(text).toContain("dead letter")
    return elementsOf(body, "p").flatMap((it) => /^At fault: (.*)/.exec(it.text)?.[1].split(", ") ?? [])
  }
}

test.each(["added", "queried"] as const)("each kind of refusal of a row that is %s names its field", async (queue) => {
  const blamed = await setUp()
  for (const wrong of [
    { shopId: 404 },
    { code: "too long" },
    { email: null },
    { email: "Taken@example.com" },
    { note: "a\0b" },
    { zip: "none" },
    { token: "not one" },
    { day: "2026-04-31" },
    { price: "-1" },
    { price: "1000" },
    { low: 40_000 },
    { low: 1.5 },
    { low: 9, high: 8 }
  ]) {
    expect.soft(await blamed(queue, { ...GOOD, ...wrong }), JSON.stringify(wrong)).toEqual(Object.keys(wrong))
  }
  expect(await blamed(queue, { ...GOOD, note: "one, two", price: "-1" })).toEqual(["price"])
})

test("a field of another name is found by its value, and an array's item among its like", async () => {
  const blamed = await setUp()
  expect(await blamed("renamed", { store: 404, buyer: { address: "a@example.com" } })).toEqual(["store"])
  expect(await blamed("renamed", { store: 1, buyer: { address: "taken@example.com" } })).toEqual(["buyer › address"])
  const lines = [GOOD, { ...GOOD, email: "b@example.com", price: "-2" }]
  expect(await blamed("many", { lines })).toEqual(["lines › 1 › price"])
})

test("no field is blamed where that would be a guess", async () => {
  const blamed = await setUp()
  expect(await blamed("computed", { gross: 5, rebate: 7 })).toEqual([])
  expect(await blamed("computed", { gross: 0, rebate: 0 })).toEqual([])
  expect(await blamed("renamed", { store: 404, floor: 404, buyer: { address: "a@example.com" } })).toEqual([])
})
