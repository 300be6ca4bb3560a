import { SqlClient } from "@effect/sql/SqlClient"
import { integer, pgTable, text } from "drizzle-orm/pg-core"
import { Effect, Schema } from "effect"
import { Handler, Payload, Tx } from "millrace"
import { expect, onTestFinished, test, vi } from "vitest"
import { Connection } from "../../src/postgres/connection.ts"
import { RowCache } from "../../src/table/row-cache.ts"
import { pipeline, range } from "../support/pipeline.ts"

const items = pgTable("items", { n: integer() })
const rates = pgTable("rates", { id: integer().primaryKey(), rate: integer() })
const ddl = `
  CREATE TABLE items (n int);
  CREATE TABLE rates (id int PRIMARY KEY, rate int);
  INSERT INTO rates VALUES (1, 7);
  CREATE VIEW inner_view AS SELECT n FROM items;
  CREATE VIEW outer_view AS SELECT n FROM inner_view;
  CREATE FUNCTION counted() RETURNS int STABLE LANGUAGE sql AS 'SELECT count(*)::int FROM items';
  CREATE VIEW calling_view AS SELECT counted() AS n`
const payload = Payload.json(Schema.Number)
const select = (text: string) => Effect.flatMap(SqlClient, (sql) => sql.unsafe<{ n: number }>(text))

test("a SELECT leaves another table's rows in the buffer, so one statement writes them all", async () => {
  const { db, run } = await pipeline(ddl)
  const process = (n: number) => Effect.zipRight(select("SELECT rate FROM rates"), Tx.add(items, { n }))
  expect(await run(Handler.make({ payload, process }), range(100))).toEqual([])
  // A slow machine may need several transactions, and `cmin` numbers the statements of each.
  const [written] = await db.query(`
    SELECT count(*)::int AS rows, count(DISTINCT xmin::text)::int AS transactions,
      count(DISTINCT (xmin::text, cmin::text))::int AS statements
    FROM items`)
  expect(written).toMatchObject({ rows: 100, statements: written.transactions })
  expect(written.statements).toBeLessThan(10)
})

test.for([
  { text: "SELECT rate FROM rates", keeps: true },
  { text: "SELECT counted()", keeps: true },
  { text: "DELETE FROM items", keeps: false }
])("looked-up rows stay in the cache past $text: $keeps", async ({ text, keeps }) => {
  const { run } = await pipeline(ddl)
  const fetches = vi.spyOn(RowCache.prototype, "put")
  onTestFinished(() => fetches.mockRestore())
  const lookup = Tx.find(rates, { id: 1 })
  const process = () => Effect.all([lookup, select(text), lookup])
  expect(await run(Handler.make({ payload, process }), [0])).toEqual([])
  expect(fetches).toHaveBeenCalledTimes(keeps ? 1 : 2)
})

test.for([
  ["the table", "SELECT count(*)::int AS n FROM items"],
  ["a view of a view", "SELECT count(*)::int AS n FROM outer_view"],
  ["a function", "SELECT counted() AS n"],
  ["a view that calls a function", "SELECT n FROM calling_view"]
])("a SELECT sees its own record's buffered rows and earlier ones through %s", async ([, text]) => {
  const { run } = await pipeline(ddl)
  const seen: Array<number> = []
  const process = Effect.fnUntraced(function* (n: number) {
    yield* Tx.add(items, { n })
    seen[n] = (yield* select(text))[0].n
    yield* Tx.add(items, { n })
  })
  expect(await run(Handler.make({ payload, process }), range(4), { ordered: true })).toEqual([])
  expect(seen).toEqual([1, 3, 5, 7])
})

test("quick queries of many records share a round trip, and one that fails takes only its own record", async () => {
  const p = await pipeline(`
    CREATE TABLE prices AS SELECT n, n * 2 AS price, date '2026-01-31' AS day FROM generate_series(0, 999) n;
    CREATE UNIQUE INDEX ON prices (n);
    CREATE TABLE sales (n int, price int, day text)`)
  const sales = pgTable("sales", { n: integer(), price: integer(), day: text() })
  const repeats = vi.spyOn(Connection.prototype, "repeat")
  onTestFinished(() => repeats.mockRestore())
  const process = Effect.fnUntraced(function* (n) {
    const sql = yield* SqlClient
    const [row] = yield* sql`SELECT price, day FROM prices WHERE n = ${n}`
    yield* Tx.add(sales, { n, price: row?.price ?? null, day: row?.day.toISOString() ?? null })
  })
  const records = range(1200).map((n) => (n % 500 === 499 ? "many" : n))
  const handler = Handler.make({ payload: Payload.json(Schema.Any), process })
  const dead = await p.run(
    handler,
    records.map((it) => JSON.stringify(it))
  )
  expect(dead.map(({ text, reason }) => [text, reason?.sqlstate])).toEqual(Array(2).fill(['"many"', "22P02"]))
  expect(await p.db.query("SELECT * FROM sales ORDER BY n")).toEqual(
    records
      .filter((n) => n !== "many")
      .map((n) => (n < 1000 ? { n, price: n * 2, day: "2026-01-31T00:00:00.000Z" } : { n, price: null, day: null }))
  )
  expect(Math.max(...repeats.mock.calls.map(([, parameters]) => parameters.length))).toBeGreaterThan(10)
})
