import { integer, pgTable } from "drizzle-orm/pg-core"
import { Effect, Schema } from "effect"
import { Handler, Payload, Tx } from "millrace"
import { expect, test } from "vitest"
import { pipeline, range } from "../support/pipeline.ts"

const model = (name: string) => pgTable(name, { id: integer().primaryKey(), a: integer(), b: integer() })
const [items, others] = [model("items"), model("others")]
const ddl = "CREATE TABLE items (id int PRIMARY KEY, a int, b int)"

/** Runs each effect as one record of a batch, and gives the indexes of those that fail. */
const run = async (p, effects: ReadonlyArray<Effect.Effect<unknown, unknown, Tx.Transaction>>) => {
  const handler = Handler.make({
    models: { items },
    payload: Payload.json(Schema.Number),
    process: (index) => effects[index]
  })
  return (await p.run(handler, range(effects.length), { ordered: true })).map(({ text }) => Number(text))
}

test("a lookup in a table sees an update that went through the table it inherits from", async () => {
  const p = await pipeline(
    `${ddl}; CREATE TABLE others (PRIMARY KEY (id)) INHERITS (items); INSERT INTO others VALUES (1, 0, 0)`
  )
  const copy = Effect.flatMap(Tx.find(others, { id: 1 }), ({ a }) => Tx.update(others, { id: 1 }, { b: a }))
  expect(await run(p, [Tx.update(items, { id: 1 }, { a: 7 }), copy])).toEqual([])
  expect(await p.db.query("TABLE others")).toEqual([{ id: 1, a: 7, b: 7 }])
})

test.each([
  ["is NOT VALID", "INSERT INTO items VALUES (1, 0, -1); ALTER TABLE items ADD CHECK (b >= 0) NOT VALID"],
  [
    "takes the whole row",
    `CREATE FUNCTION fits(items) RETURNS bool IMMUTABLE LANGUAGE sql AS 'SELECT $1.a <= $1.b';
     INSERT INTO items VALUES (1, 0, 0); ALTER TABLE items ADD CHECK (fits(items))`
  ],
  [
    "is on a table that inherits",
    "CREATE TABLE heirs (CHECK (a <= b)) INHERITS (items); INSERT INTO heirs VALUES (1, 0, 0)"
  ]
])("a later update does not hide one that breaks a check which %s", async (_, more) => {
  const p = await pipeline(`${ddl}; ${more}`)
  expect(await run(p, [Tx.update(items, { id: 1 }, { a: 5 }), Tx.update(items, { id: 1 }, { b: 9 })])).toEqual([0])
  expect(await p.db.query("TABLE items")).toEqual([{ id: 1, a: 0, b: 9 }])
})

test("an insert does not overtake a delete that cascades back to its table", async () => {
  const p = await pipeline(`${ddl};
    CREATE TABLE others (id int PRIMARY KEY, a int REFERENCES items ON DELETE CASCADE);
    ALTER TABLE items ADD FOREIGN KEY (a) REFERENCES others ON DELETE CASCADE;
    INSERT INTO items VALUES (1); INSERT INTO others VALUES (10, 1)`)
  const effects = [Tx.add(items, { id: 2 }), Tx.delete(items, { id: 1 }), Tx.add(items, { id: 3, a: 10 })]
  expect(await run(p, effects)).toEqual([2])
})

test("an extension's function that runs SQL from a string sees buffered rows", async () => {
  const p = await pipeline(`${ddl}; CREATE EXTENSION tablefunc`)
  let rows: unknown
  const pivot = Tx.query(async (db) => {
    rows = (await db.execute("SELECT * FROM crosstab('SELECT id, a, b FROM items') AS (id int, b int)")).rows
  })
  expect(await run(p, [Tx.add(items, { id: 1, a: 2, b: 3 }), pivot])).toEqual([])
  expect(rows).toEqual([{ id: 1, b: 3 }])
})
