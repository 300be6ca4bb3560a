import { integer, jsonb, pgTable, serial, text } from "drizzle-orm/pg-core"
import { Effect, Schema } from "effect"
import { Handler, Payload, Tx } from "millrace"
import { beforeEach, expect, test, vi } from "vitest"
import { pipeline, range } from "../support/pipeline.ts"

const users = pgTable("users", { id: serial().primaryKey(), name: text().notNull() })
const visits = pgTable("visits", { id: serial().primaryKey(), n: integer(), who: integer() })
const ddl = `
  CREATE TABLE users (id serial PRIMARY KEY, name text NOT NULL UNIQUE);
  CREATE TABLE visits (id serial PRIMARY KEY, n int, who int REFERENCES users)`
const payload = Payload.json(Schema.Any)
const settings = { ordered: true, batchSize: 700 }
const named = "SELECT visits.id, n, name FROM visits JOIN users ON users.id = who ORDER BY n"

// A transaction that reaches its second ends early and wastes ids, so its clock is slowed for a busy machine.
beforeEach(() => {
  const [now, start] = [performance.now.bind(performance), performance.now()]
  const slowed = vi.spyOn(performance, "now").mockImplementation(() => start + (now() - start) / 100)
  return () => slowed.mockRestore()
})

test("once it is known which field is the key, no record starts before its turn, and no id is wasted", async () => {
  const p = await pipeline(ddl)
  let [finished, lastEarly] = [0, -1]
  const process = Effect.fnUntraced(function* ({ n, user }) {
    if (n > finished) lastEarly = n
    const { id } = yield* Tx.getOrCreate(users, { name: user.name }, { target: users.name })
    yield* Tx.create(visits, { n, who: id })
    finished = n + 1
  })
  const records = range(2000).map((n) => ({ n, user: { name: `u${(n * 7) % 900}` } }))
  expect(await p.run(Handler.make({ models: { users, visits }, payload, process }), records, settings)).toEqual([])
  expect(await p.db.query(named)).toEqual(records.map(({ n, user }) => ({ id: n + 1, n, name: user.name })))
  expect(await p.db.query("SELECT last_value::int FROM users_id_seq")).toEqual([{ last_value: 900 }])
  expect(lastEarly).toBeGreaterThan(0)
  expect(lastEarly).toBeLessThan(700)
})

test("a jsonb key is foreseen too, and names one row in any order of its fields", async () => {
  const sites = pgTable("sites", { id: serial().primaryKey(), labels: jsonb().notNull() })
  const p = await pipeline("CREATE TABLE sites (id serial PRIMARY KEY, labels jsonb NOT NULL UNIQUE)")
  let [finished, lastEarly] = [0, -1]
  const process = Effect.fnUntraced(function* ({ n, labels }) {
    if (n > finished) lastEarly = n
    yield* Tx.getOrCreate(sites, { labels }, { target: sites.labels })
    finished = n + 1
  })
  const records = range(2000).map((n) => ({ n, labels: n % 2 ? { a: n % 901, b: "x" } : { b: "x", a: n % 901 } }))
  expect(await p.run(Handler.make({ models: { sites }, payload, process }), records, settings)).toEqual([])
  expect(await p.db.query("SELECT * FROM sites ORDER BY id")).toEqual(
    range(901).map((a) => ({ id: a + 1, labels: { a, b: "x" } }))
  )
  expect(lastEarly).toBeLessThan(700)
})

test("records whose key is elsewhere than was learned, or malformed there, still get their own rows", async () => {
  const p = await pipeline(ddl)
  const process = Effect.fnUntraced(function* ({ n, name, alias }) {
    const { id } = yield* Tx.getOrCreate(users, { name: alias ?? name }, { target: users.name })
    yield* Tx.add(visits, { n, who: id })
  })
  const records = range(1500).map((n) =>
    n < 600 || n % 3 > 0 ? { n, name: `u${n}` } : { n, name: "\0", alias: `a${n}` }
  )
  expect(await p.run(Handler.make({ models: { users, visits }, payload, process }), records, settings)).toEqual([])
  expect(await p.db.query(named)).toEqual(records.map(({ n, name, alias }) => ({ id: n + 1, n, name: alias ?? name })))
  expect(await p.db.query("SELECT FROM users")).toHaveLength(1500)
})
