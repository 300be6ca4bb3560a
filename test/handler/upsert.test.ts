import { sql } from "drizzle-orm"
import { integer, numeric, pgTable, text } from "drizzle-orm/pg-core"
import { Effect, Schema } from "effect"
import { Handler, Payload, Tx } from "millrace"
import { expect, test } from "vitest"
import { pipeline } from "../support/pipeline.ts"

const pairs = pgTable("pairs", { key: numeric().primaryKey(), value: text(), n: integer() })
const ddl = "CREATE TABLE pairs (key numeric PRIMARY KEY, value text, n int)"
/** A record is a list of rows, each as "key value". */
const upserts = (set?) =>
  Handler.make({
    payload: Payload.json(Schema.Array(Schema.String)),
    process: (rows) =>
      Effect.forEach(rows, (row) => {
        const [key, value] = row.split(" ")
        return Tx.upsert(pairs, { key, value }, { target: pairs.key, set })
      })
  })
const append = { value: sql`${pairs.value} || excluded.value` }
const stored = async ({ db }) =>
  (await db.query("SELECT * FROM pairs ORDER BY key")).map((it) => `${it.key} ${it.value}`)

test("the last upsert of a key in a batch wins, and columns that it does not give stay", async () => {
  const p = await pipeline(`${ddl}; INSERT INTO pairs VALUES (2, 'old', 5)`)
  expect(await p.run(upserts(), [["1 a"], ["2 b"], ["1 c"]])).toEqual([])
  expect(await p.db.query("SELECT * FROM pairs ORDER BY key")).toEqual([
    { key: "1", value: "c", n: null },
    { key: "2", value: "b", n: 5 }
  ])
})

test("keys that are equal but spelled differently apply in order, across records and within one", async () => {
  const p = await pipeline(ddl)
  const records = [["1.0 a"], ["1.0 b"], ["1.00 c"], ["2 x"], ["1 d", "1 e", "1.000 f"], ["2.0 y"], ["1.0 g"]]
  expect(await p.run(upserts(append), records)).toEqual([])
  expect(await stored(p)).toEqual(["1.0 abcdefg", "2 xy"])
})

test("a value of a second unique column is free once an earlier record has given it up, and no sooner", async () => {
  const p = await pipeline(`${ddl}; CREATE UNIQUE INDEX ON pairs (value)`)
  const dead = await p.run(upserts(), [["1 a"], ["1 b"], ["2 a"], ["1 c"], ["3 c"], ["1 d"]])
  expect(await stored(p)).toEqual(["1 d", "2 a"])
  expect(dead).toMatchObject([{ text: '["3 c"]', reason: { sqlstate: "23505" } }])
})

test("a `set` that reads the table sees the rows of earlier records", async () => {
  const p = await pipeline(`${ddl}; INSERT INTO pairs VALUES (1), (2)`)
  await p.run(upserts({ value: sql`(SELECT count(*) FROM pairs)` }), [["3 a"], ["1 b"], ["4 c"], ["2 d"]])
  expect(await stored(p)).toEqual(["1 3", "2 4", "3 a", "4 c"])
})

test("a counter that adds the record's own value shares one statement, and other sums stay as written", async () => {
  const p = await pipeline(`${ddl}; ALTER TABLE pairs ADD at timestamptz DEFAULT statement_timestamp()`)
  const adding = (factor: number) =>
    Handler.make({
      payload: Payload.json(Schema.Number),
      process: (n) =>
        Tx.upsert(pairs, { key: String(n % 2), n }, { target: pairs.key, set: { n: sql`${pairs.n} + ${n * factor}` } })
    })
  await p.run(adding(1), [2, 3, 4, 5])
  await p.run(adding(10), [2, 3])
  expect(
    await p.db.query("SELECT array_agg(n ORDER BY key) AS sums, count(DISTINCT at)::int AS statements FROM pairs")
  ).toEqual([{ sums: [26, 38], statements: 1 }])
})

test("with `setWhere` the newest event wins, whichever comes first", async () => {
  const p = await pipeline(ddl)
  const handler = Handler.make({
    payload: Payload.text,
    process: (event) => {
      const [key, n, value] = event.split(" ")
      return Tx.upsert(
        pairs,
        { key, value, n: Number(n) },
        { target: pairs.key, setWhere: sql`excluded.n > ${pairs.n}` }
      )
    }
  })
  expect(await p.run(handler, ["2 1 old", "1 3 newest", "1 1 old", "2 2 newest", "1 2 newer"])).toEqual([])
  expect(await stored(p)).toEqual(["1 newest", "2 newest"])
})

test("`targetWhere` picks a partial unique index, and rows outside it do not conflict", async () => {
  const p = await pipeline(`
    CREATE TABLE pairs (key numeric, value text, n int);
    CREATE UNIQUE INDEX ON pairs (key) WHERE n IS NULL;
    INSERT INTO pairs VALUES (1, 'gone', 1)`)
  const handler = Handler.make({
    payload: Payload.text,
    process: (row) => {
      const [key, value] = row.split(" ")
      return Tx.upsert(pairs, { key, value }, { target: pairs.key, targetWhere: sql`${pairs.n} IS NULL`, set: append })
    }
  })
  expect(await p.run(handler, ["1 a", "2 b", "1 c"])).toEqual([])
  expect((await stored(p)).sort()).toEqual(["1 ac", "1 gone", "2 b"])
})
