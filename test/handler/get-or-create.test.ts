import { integer, jsonb, pgTable, serial, text, timestamp } from "drizzle-orm/pg-core"
import { Effect } from "effect"
import { Handler, Payload, Tx } from "millrace"
import { expect, test } from "vitest"
import { pipeline } from "../support/pipeline.ts"

const users = pgTable("users", { id: serial().primaryKey(), name: text(), profile: jsonb(), since: timestamp() })
const visits = pgTable("visits", { user: integer(), page: text() })
const ddl = `
  CREATE TABLE users (id serial PRIMARY KEY, name text UNIQUE CHECK (name <> ''), profile jsonb, since timestamp);
  CREATE TABLE visits ("user" int REFERENCES users, page text)`
const visitor = Tx.getOrCreate(users, { name: "a", profile: { tags: [] }, since: new Date(0) }, { target: users.name })
const handler = (process) => Handler.make({ payload: Payload.text, process: Effect.fnUntraced(process) })
const pages = async ({ db }) => (await db.query("SELECT page FROM visits ORDER BY 1")).map(({ page }) => page)

test("a row that a failed record made is made again for the next", async () => {
  const p = await pipeline(ddl)
  const visit = handler(function* (page) {
    yield* Tx.add(visits, { user: (yield* visitor).id, page })
    if (page === "bad") yield* Effect.fail("unwelcome")
  })
  expect(await p.run(visit, ["bad", "x", "y"])).toMatchObject([{ text: "bad", reason: { kind: "failure" } }])
  expect(await pages(p)).toEqual(["x", "y"])
  expect(await p.db.query("SELECT name FROM users")).toEqual([{ name: "a" }])
})

test("a record that changes the row it was given does not change what later records get", async () => {
  const p = await pipeline(ddl)
  const meddle = handler(function* () {
    const { profile, since } = yield* visitor
    yield* Tx.add(visits, { page: `${profile.tags.length} ${since.getTime()}` })
    profile.tags.push("mine")
    since.setTime(1)
  })
  expect(await p.run(meddle, ["1", "2", "3"])).toEqual([])
  expect(await pages(p)).toEqual(["0 0", "0 0", "0 0"])
})

test("a record fails for the same reason whether or not its row is remembered", async () => {
  const p = await pipeline(ddl)
  const spoil = handler(function* (record) {
    if (record !== "good") yield* Tx.add(users, { name: "" })
    yield* visitor
    if (record !== "good") yield* Effect.fail("unwelcome")
  })
  const dead = await p.run(spoil, ["bad", "good", "worse"])
  expect(dead.map(({ reason }) => reason?.sqlstate)).toEqual(["23514", "23514"])
})
