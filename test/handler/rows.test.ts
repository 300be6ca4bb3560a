import { sql } from "drizzle-orm"
import { integer, pgTable, primaryKey, serial, text, uuid } from "drizzle-orm/pg-core"
import { Effect, Schema } from "effect"
import { Database, Handler, Payload, retryable, Tx } from "millrace"
import { testHandler } from "millrace/testing"
import { describe, expect, inject, test } from "vitest"
import { pipeline } from "../support/pipeline.ts"
import { privatePostgres, testDatabase } from "../support/servers.ts"
import { until } from "../support/wait.ts"

// Keys and conditions go by the model's names, which here are not the columns'.
const users = pgTable("users", {
  id: serial().primaryKey(),
  userName: text("user_name").notNull().unique(),
  teamName: text("team_name"),
  visits: integer().notNull().default(0)
})
const seats = pgTable("seats", { row: integer().notNull(), place: integer().notNull(), guest: text() }, (it) => [
  primaryKey({ columns: [it.row, it.place] })
])
const ddl = `
  CREATE TABLE users (id serial PRIMARY KEY, user_name text NOT NULL UNIQUE, team_name text, visits int NOT NULL DEFAULT 0);
  CREATE TABLE seats ("row" int, place int, guest text, PRIMARY KEY ("row", place))`
const people = `${ddl}; INSERT INTO users (user_name, team_name) VALUES ('ada', 'red'), ('bob', NULL), ('cy', 'blue')`

const handler = (process) => Handler.make({ payload: Payload.text, process: Effect.fnUntraced(process) })
const names = async ({ db }) => (await db.query("SELECT user_name FROM users ORDER BY 1")).map((it) => it.user_name)
const emitted = async ({ redis }) => (await redis.client.lrange("out", 0, -1)).toReversed()

/** Each runs an effect in a transaction on empty tables, and gives its value and the users that it left. */
const hosts = {
  "a worker": async (effect) => {
    const p = await pipeline(ddl)
    let value: unknown
    const once = handler(function* () {
      value = yield* effect
    })
    expect(await p.run(once, ["go"])).toEqual([])
    return { value, stored: await storedUsers(p.db) }
  },
  retryable: async (effect) => {
    const db = await testDatabase(ddl)
    const value = await Effect.runPromise(Effect.provide(retryable(effect), Database.layer({ url: db.url })))
    return { value, stored: await storedUsers(db) }
  },
  testHandler: async (effect) => {
    const { user, password, host, port } = inject("postgres")
    const server = `postgresql://${user}:${password}@${host}:${port}/postgres`
    let value: unknown
    const process = () => Effect.map(effect, (it) => (value = it))
    const { rows, deadLetters } = await testHandler(Handler.make({ models: { users, seats }, process }), ["go"], {
      server
    })
    expect(deadLetters).toEqual([])
    return {
      value,
      stored: rows.users.map(({ userName, teamName, visits }) => `${userName} ${teamName} ${visits}`).sort()
    }
  }
}
const storedUsers = async (db) =>
  (await db.query("SELECT * FROM users")).map((it) => `${it.user_name} ${it.team_name} ${it.visits}`).sort()

describe.each(Object.entries(hosts))("in %s", (_, run) => {
  const three = Tx.add(users, [
    { userName: "ada", teamName: "red" },
    { userName: "bob", teamName: null },
    { userName: "cy", teamName: "red", visits: 2 }
  ])
  const withThree = (...effects) => run(Effect.zipRight(three, Effect.all(effects)))

  test("create gives the generated key, and find gives the row by either key, or undefined", async () => {
    const { value, stored } = await run(
      Effect.gen(function* () {
        const before = yield* Tx.find(users, { userName: "ada" })
        const key = yield* Tx.create(users, { userName: "ada" })
        return { before, key, found: [yield* Tx.find(users, key), yield* Tx.find(users, { userName: "ada" })] }
      })
    )
    const row = { id: value.key.id, userName: "ada", teamName: null, visits: 0 }
    expect(value).toEqual({ before: undefined, key: { id: expect.any(Number) }, found: [row, row] })
    expect(stored).toEqual(["ada null 0"])
  })

  test("a composite key comes whole from create, and its columns may be given in any order", async () => {
    const seat = { row: 1, place: 2, guest: "ada" }
    const { value } = await run(
      Effect.all([Tx.create(seats, seat), Tx.find(seats, { place: 2, row: 1 }), Tx.find(seats, { place: 1, row: 2 })])
    )
    expect(value).toEqual([{ row: 1, place: 2 }, seat, undefined])
  })

  test("update writes values and SQL to its row only, and a later find sees them", async () => {
    const visit = Tx.update(users, { userName: "cy" }, { teamName: null, visits: sql`${users.visits} + 1` })
    const { value, stored } = await withThree(visit, visit, Tx.find(users, { userName: "cy" }))
    expect(value[2]).toMatchObject({ teamName: null, visits: 4 })
    expect(stored).toEqual(["ada red 0", "bob null 0", "cy null 4"])
  })

  test("an update of a missing row does nothing, even if the row is added next", async () => {
    const key = { userName: "dee" }
    const { value, stored } = await run(
      Effect.all([Tx.update(users, key, { visits: 9 }), Tx.find(users, key), Tx.add(users, key)])
    )
    expect([value[1], stored]).toEqual([undefined, ["dee null 0"]])
  })

  test("delete removes every row that matches, and a later find misses them", async () => {
    const ada = Tx.find(users, { userName: "ada" })
    const { value, stored } = await withThree(ada, Tx.delete(users, { teamName: "red" }), ada)
    expect([value[0].userName, value[2], stored]).toEqual(["ada", undefined, ["bob null 0"]])
  })

  test("a null in delete's condition means IS NULL", async () => {
    expect((await withThree(Tx.delete(users, { teamName: null }))).stored).toEqual(["ada red 0", "cy red 2"])
  })

  test("upsert applies an array in order, and takes an empty one", async () => {
    const rows = ["ada", "dee", "ada"].map((userName, i) => ({ userName, visits: i + 1 }))
    const options = { target: users.userName }
    const { stored } = await withThree(Tx.upsert(users, rows, options), Tx.upsert(users, [], options))
    expect(stored).toEqual(["ada red 3", "bob null 0", "cy red 2", "dee null 2"])
  })

  test("upsert with an empty `set` inserts or ignores", async () => {
    const rows = ["ada", "dee", "dee"].map((userName, i) => ({ userName, visits: i + 1 }))
    const { stored } = await withThree(Tx.upsert(users, rows, { target: users.userName, set: {} }))
    expect(stored).toEqual(["ada red 0", "bob null 0", "cy red 2", "dee null 2"])
  })
})

test("find by columns that are no unique key holds the queue, which drains once the index exists", async () => {
  const p = await pipeline(people)
  await p.push(["red", "green", "blue"])
  p.start(
    handler(function* (teamName) {
      yield* Tx.emit("out", (yield* Tx.find(users, { teamName }))?.userName ?? "nobody")
    })
  )
  const line = await until(
    () => p.logs.find((it) => it.includes("is held")),
    () => p.logs.join("\n")
  )
  expect(line).toMatch(/team_?name/i)
  expect(line).toMatch(/unique/i)
  expect(await emitted(p)).toEqual([])
  await p.db.query("CREATE UNIQUE INDEX ON users (team_name)")
  await p.drained()
  expect([await emitted(p), await p.dead()]).toEqual([["ada", "nobody", "cy"], []])
})

test.each([
  ["is empty", {}],
  ["is undefined", undefined],
  ["has only an undefined value", { userName: undefined }],
  ["has an undefined value beside another", { teamName: null, userName: undefined }]
])("a delete whose condition %s fails its record, and deletes nothing", async (_, where) => {
  const p = await pipeline(people)
  const remove = handler(function* (userName) {
    yield* Tx.delete(users, userName === "bad" ? where : { userName })
  })
  expect(await p.run(remove, ["ada", "bad", "cy"])).toMatchObject([
    { text: "bad", reason: { message: expect.stringContaining("Tx.delete") } }
  ])
  expect(await names(p)).toEqual(["bob"])
})

const devices = pgTable("devices", { id: uuid().primaryKey(), pings: integer() })
const ping = (id: string) => Tx.update(devices, { id }, { pings: sql`${devices.pings} + 1` })

test.each([
  ["find", (id) => Effect.zipRight(Tx.find(devices, { id }), ping(id)), [2, 1]],
  ["getOrCreate", (id) => Effect.zipRight(Tx.getOrCreate(devices, { id }, { target: devices.id }), ping(id)), [2, 1]],
  ["update", ping, [2, 1]],
  ["delete", (id) => Tx.delete(devices, { id }), []]
])("a malformed key in %s dead-letters only its own record", async (_, process, pings) => {
  const [a, b] = ["a", "b"].map((digit) => `00000000-0000-4000-8000-00000000000${digit}`)
  const p = await pipeline(
    `CREATE TABLE devices (id uuid PRIMARY KEY, pings int); INSERT INTO devices VALUES ('${a}', 0), ('${b}', 0)`
  )
  const dead = await p.run(Handler.make({ payload: Payload.text, process }), [a, b, "no uuid", a])
  expect(dead.map(({ text }) => text)).toEqual(["no uuid"])
  expect((await p.db.query("SELECT pings FROM devices ORDER BY id")).map((it) => it.pings)).toEqual(pings)
})

test("create works for a role that may not use the identity's sequence", async () => {
  const tickets = pgTable("tickets", { id: integer().primaryKey().generatedAlwaysAsIdentity(), title: text() })
  const db = await privatePostgres(
    {},
    "CREATE TABLE tickets (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, title text)"
  )
  await db.query(`CREATE ROLE app LOGIN PASSWORD 'secret'; GRANT SELECT, INSERT ON tickets TO app;
    GRANT CREATE ON DATABASE ${db.config.database} TO app`)
  const config = { ...db.config, user: "app", password: "secret" }
  const p = await pipeline(undefined, { db: { ...db, config, url: db.url.replace(/\/\/.*@/, "//app:secret@") } })
  const open = handler(function* (title) {
    yield* Tx.emit("out", `${(yield* Tx.create(tickets, { title })).id} ${title}`)
  })
  expect(await p.run(open, ["a", "b", "c"])).toEqual([])
  const rows = await db.query("SELECT * FROM tickets ORDER BY id")
  expect(rows.map(({ title }) => title)).toEqual(["a", "b", "c"])
  expect(await emitted(p)).toEqual(rows.map(({ id, title }) => `${id} ${title}`))
})

test("an unknown option of upsert is named in one warning, and the rows are stored", async () => {
  const p = await pipeline(ddl)
  const process = (userName: string) => Tx.upsert(users, { userName }, { target: users.userName, setWhen: sql`true` })
  expect(await p.run(Handler.make({ payload: Payload.text, process }), ["a", "b", "c"], { batchSize: 2 })).toEqual([])
  expect(await names(p)).toEqual(["a", "b", "c"])
  expect(p.logs.filter((line) => line.includes("setWhen"))).toHaveLength(1)
})

test("an update to NULL is refused only where its row exists, even if a later record mends that row", async () => {
  const p = await pipeline("CREATE TABLE kept (id int PRIMARY KEY, n int NOT NULL); INSERT INTO kept VALUES (1, 0)")
  const kept = pgTable("kept", { id: integer().primaryKey(), n: integer() })
  const handler = Handler.make({
    payload: Payload.json(Schema.Any),
    process: ({ id, n }) => Tx.update(kept, { id }, { n })
  })
  const records = [
    { id: 2, n: null },
    { id: 1, n: null },
    { id: 1, n: 5 }
  ]
  expect(await p.run(handler, records)).toMatchObject([{ text: '{"id":1,"n":null}', reason: { sqlstate: "23502" } }])
  expect(await p.db.query("TABLE kept")).toEqual([{ id: 1, n: 5 }])
})

test("an update that sets a key to itself still fires the table's trigger", async () => {
  const p = await pipeline(`
    CREATE TABLE touched (id int PRIMARY KEY, n int); INSERT INTO touched VALUES (1, 0);
    CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN NEW.n = NEW.n + 1; RETURN NEW; END $$;
    CREATE TRIGGER touch BEFORE UPDATE ON touched FOR EACH ROW EXECUTE FUNCTION touch()`)
  const touched = pgTable("touched", { id: integer().primaryKey(), n: integer() })
  const handler = Handler.make({
    payload: Payload.json(Schema.Number),
    process: (id) => Tx.update(touched, { id }, { id })
  })
  expect(await p.run(handler, [1, 1])).toEqual([])
  expect(await p.db.query("TABLE touched")).toEqual([{ id: 1, n: 2 }])
})
