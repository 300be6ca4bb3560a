import { integer, json, numeric, pgTable, pgView, primaryKey, real, text, timestamp } from "drizzle-orm/pg-core"
import { Effect, Layer } from "effect"
import * as fc from "effect/FastCheck"
import { expect, test } from "vitest"
import { conditionOf } from "../../src/console/pages/data/list-filter.ts"
import { orderOf } from "../../src/console/pages/data/list-order.ts"
import { readRowPage } from "../../src/console/pages/data/list-paging.ts"
import { beginReading } from "../../src/console/pages/data/list-read.ts"
import { readShape } from "../../src/console/pages/data/list-shape.ts"
import { describeModel } from "../../src/console/pages/site/model.ts"
import { databaseLayer } from "../../src/transaction/database.ts"
import { runScoped, testDatabase } from "../support/servers.ts"

const columns = () => ({
  a: integer(),
  b: text(),
  at: timestamp({ withTimezone: true }),
  amount: numeric(),
  ratio: real(),
  note: text(),
  doc: json()
})
const keyed = pgTable("keyed", columns(), (it) => [primaryKey({ columns: [it.b, it.a] })])
const relations = { keyed, heap: pgTable("heap", columns()), twice: pgView("twice", columns()).existing() }

const ddl = `
  CREATE TABLE keyed (a int, b text, at timestamptz, amount numeric, ratio real, note text, doc json, PRIMARY KEY (b, a));
  CREATE TABLE heap (LIKE keyed) PARTITION BY HASH (a);
  CREATE TABLE heap_0 PARTITION OF heap FOR VALUES WITH (MODULUS 2, REMAINDER 0);
  CREATE TABLE heap_1 PARTITION OF heap FOR VALUES WITH (MODULUS 2, REMAINDER 1);
  CREATE VIEW twice AS TABLE keyed UNION ALL SELECT * FROM keyed WHERE a % 2 = 0`

const long = "x".repeat(3000)
const row = fc.record({
  a: fc.integer({ min: -2, max: 4 }),
  b: fc.constantFrom("", "o'k\\", "Z", "é"),
  at: fc.constantFrom(null, "2026-01-01 00:00:00.000001Z", "2026-01-01 00:00:00.000002Z", "infinity"),
  amount: fc.constantFrom(null, "1.0", "1.00", "NaN", "9007199254740993", "9007199254740992"),
  ratio: fc.constantFrom(null, "0.1", "0.3", "-0", "0"),
  note: fc.constantFrom(null, "", "a", `${long}1`, `${long}2`),
  doc: fc.constantFrom(null, { a: 1 })
})

const setUp = async () => {
  const db = await testDatabase(ddl)
  const services = await runScoped(Layer.build(databaseLayer(db.config)))
  const walk = (relation, query, size) =>
    Effect.gen(function* () {
      const model = describeModel(relation, {}, "q")
      const read = yield* beginReading(model, 10)
      const shape = yield* readShape(read, model, { user: { name: "ada", groups: [], readOnly: false }, models: [] })
      const [condition, order] = [yield* conditionOf(read, shape, query), yield* orderOf(shape, query)]
      const select = ["t.a", "t.b", `t.${query.sort?.column ?? "a"}`]
      const page = (token) => readRowPage(read, { shape, condition, order, select, size, token })
      const forwards = [yield* page(undefined)]
      while (forwards.at(-1).next) forwards.push(yield* page(forwards.at(-1).next))
      const backwards = [forwards.at(-1)]
      while (backwards[0].previous) backwards.unshift(yield* page(backwards[0].previous))
      const turned = yield* Effect.forEach(backwards.slice(0, -1), ({ next }) => page(next))
      return { forwards, backwards, turned }
    }).pipe(Effect.scoped, Effect.provide(services), Effect.runPromise)
  return { db, walk }
}

test.for(Object.keys(relations))("paging %s either way gives each row once, as ORDER BY does", async (name) => {
  const { db, walk } = await setUp()
  const cases = fc.record({
    rows: fc.uniqueArray(row, { selector: ({ a, b }) => a + b, minLength: 6, maxLength: 16 }),
    column: fc.constantFrom("a", "b", "at", "amount", "ratio", "note"),
    descending: fc.boolean(),
    size: fc.integer({ min: 1, max: 4 }),
    least: fc.integer({ min: -3, max: 0 })
  })
  const property = fc.asyncProperty(cases, async ({ rows, column, descending, size, least }) => {
    await db.query("DELETE FROM keyed; DELETE FROM heap")
    await db.query("INSERT INTO keyed SELECT * FROM json_populate_recordset(NULL::keyed, $1)", [JSON.stringify(rows)])
    await db.query("INSERT INTO heap TABLE twice")
    const query = { filters: [{ column: "a", op: "ge", value: String(least) }], sort: { column, descending } }
    const { forwards, backwards, turned } = await walk(relations[name], query, size)

    const order = (names) => names.map((it) => `t.${it} ${descending ? "DESC" : ""}`)
    const expected = await db.query(`
      SELECT t.a || t.b AS id, rank() OVER (ORDER BY ${order([column])})::int AS rank
      FROM ${name} t WHERE a >= ${least} ORDER BY ${order([column, "b", "a"])}`)
    const ids = forwards.flatMap((page) => page.rows.map(([a, b]) => a + b))
    const ranks = new Map(expected.map(({ id, rank }) => [id, rank]))
    expect(ids.map((id) => ranks.get(id))).toEqual(expected.map(({ rank }) => rank))
    if (name === "keyed") expect(ids).toEqual(expected.map(({ id }) => id))
    else expect(ids.toSorted()).toEqual(expected.map(({ id }) => id).toSorted())
    const rowsOf = (pages) => pages.map((page) => page.rows)
    expect(rowsOf(backwards)).toEqual(rowsOf(forwards))
    expect(rowsOf(turned)).toEqual(rowsOf(forwards.slice(1)))
    for (const { next = "" } of forwards) expect(next.length).toBeLessThan(2100)
  })
  await fc.assert(property, { seed: 8, numRuns: 20 })
})
