import { SqlClient } from "@effect/sql"
import { pgTable, serial, text } from "drizzle-orm/pg-core"
import { Effect } from "effect"
import { Handler, Payload, retryable, Tx } from "millrace"
import { Admin, CsrfInput, html, Page, Reply } from "millrace/console"
import { expect, test } from "vitest"
import { ensureOwnTables } from "../../src/postgres/own-tables.ts"
import { openPool } from "../../src/postgres/pool.ts"
import { fieldsOf, testConsole } from "../support/console.ts"
import { faultProxy } from "../support/proxy.ts"
import { runScoped, testDatabase, testRedis } from "../support/servers.ts"
import { until } from "../support/wait.ts"

const notes = pgTable("notes", { id: serial().primaryKey(), body: text().notNull() })

/** An insert is counted, and then waits while `is_shut` is 1. A sequence's value is seen through any snapshot. */
const DDL = `
  CREATE TABLE notes (id serial PRIMARY KEY, body text NOT NULL);
  CREATE SEQUENCE arrivals;
  CREATE SEQUENCE is_shut MINVALUE 0;
  CREATE FUNCTION wait() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    PERFORM nextval('arrivals');
    WHILE (SELECT last_value FROM is_shut) = 1 LOOP PERFORM pg_sleep(0.01); END LOOP;
    RETURN NEW;
  END $$;
  CREATE TRIGGER wait BEFORE INSERT ON notes FOR EACH ROW EXECUTE FUNCTION wait()`

const add = (body: string) => retryable(Tx.add(notes, { body }))
const run = (statements: Array<string>) =>
  retryable(Effect.flatMap(SqlClient.SqlClient, (sql) => Effect.forEach(statements, (it) => sql.unsafe(it))))

const handler = Handler.make({
  models: { notes },
  payload: Payload.text,
  process: () => Effect.void,
  admin: Admin.make({
    pages: [
      Page.get("/", () => Effect.map(CsrfInput, (it) => Reply.page("Form", html`<form method="post">${it}</form>`))),
      Page.post("/two", ({ body }) =>
        Effect.as(Effect.all([add("a"), add("b")]), Reply.page("Done", `Got ${[...body.keys()].join()}`))
      ),
      Page.post("/json", () => Effect.as(add("json"), Reply.json("ok"))),
      Page.post("/sql", ({ body }) => Effect.as(run(body.getAll("sql")), Reply.redirect("/", { message: "Ran." })))
    ]
  })
})

const setUp = async () => {
  const [db, redis] = await Promise.all([testDatabase(DDL), testRedis()])
  const addOwnTables = () => runScoped(Effect.flatMap(openPool(db.config, 1), (pool) => ensureOwnTables({ pool })))
  await addOwnTables()
  const start = (url = db.url) => testConsole({ db: { url }, redis, handlers: { q: handler } })
  const site = await start()
  const formAt = async (address: string, typed: Record<string, string> = {}) => {
    const fields = new URLSearchParams(fieldsOf((await site.get(address)).body))
    for (const [name, value] of Object.entries(typed)) fields.set(name, value)
    return fields
  }
  return {
    db,
    site,
    start,
    formAt,
    addOwnTables,
    bodies: async () => (await db.query("SELECT body FROM notes ORDER BY id")).map((it) => it.body),
    shut: (isShut: boolean) => db.query(`SELECT setval('is_shut', ${Number(isShut)})`),
    arrived: (count: number) =>
      until(async () => (await db.query(`SELECT FROM arrivals WHERE is_called AND last_value = ${count}`)).length > 0)
  }
}

const NEW = "/data/notes/new"

test("a form that comes again while it runs, or just after, is carried out once and has one answer", async () => {
  const { site, formAt, bodies, shut, arrived } = await setUp()
  const form = await formAt(NEW, { body: "one" })
  await shut(true)
  const clicks = [site.post(NEW, form), site.post(NEW, form)]
  await arrived(1)
  await shut(false)
  const [first, ...others] = [...(await Promise.all(clicks)), await site.post(NEW, form)]
  expect(await bodies()).toEqual(["one"])
  expect(first.message).toBe('Added "one".')
  for (const { location, message } of others) {
    expect(location).toBe(first.location)
    expect(message).toMatch(/^(Added "one". The form was sent twice|.* It said: Added "one")/)
  }
})

test("other typing, another page, another user and a script each make an action of their own", async () => {
  const { site, formAt, bodies } = await setUp()
  const form = await formAt(NEW, { body: "one" })
  await site.post(NEW, form)
  await site.post(NEW, form, { name: "ada" })
  await site.post(NEW, await formAt(NEW, { body: "one" }))
  form.set("body", "two")
  await site.post(NEW, form)
  for (const _ of [1, 2]) await site.post(NEW, { body: "script" })
  expect(await bodies()).toEqual(["one", "one", "one", "two", "script", "script"])
})

test("after a restart and a new sign-in, a form that was carried out only says when, and what came of it", async () => {
  const { db, site, start, formAt, bodies } = await setUp()
  const form = await formAt(NEW, { body: "one" })
  const { location } = await site.post(NEW, form)
  const [pause, resume] = [await formAt("/pages/q/"), await formAt("/pages/q/")]
  await site.post("/queues/q/pause", pause)
  await site.post("/queues/q/resume", resume)
  await db.query("UPDATE millrace.receipts SET sent_at = now() - interval '1 hour'")
  const restarted = await start()
  form.set("_csrf", "another session's")
  expect(await restarted.post(NEW, form)).toMatchObject({
    location,
    message: expect.stringMatching(/^This form was carried out before, at .* UTC, so nothing .* It said: Added "one"/)
  })
  expect(await bodies()).toEqual(["one"])
  expect((await restarted.post("/queues/q/pause", pause)).message).toContain("nothing was done now")
  expect((await restarted.get("/queues/q")).text).not.toContain("Resume")
})

test.each([
  ["would take both", "SELECT"],
  ["refuses the second", "CREATE UNIQUE INDEX ON notes (body)"]
])("two consoles that get one form at once carry it out once, where the table %s", async (_, ddl) => {
  const { db, site, start, formAt, bodies, shut, arrived } = await setUp()
  await db.query(ddl)
  const [form, other] = [await formAt(NEW, { body: "one" }), await start()]
  await shut(true)
  const clicks = [site.post(NEW, form), other.post(NEW, form)]
  await arrived(2)
  await shut(false)
  const [first, second] = await Promise.all(clicks)
  expect(await bodies()).toEqual(["one"])
  expect([first.status, second.status, second.location]).toEqual([303, 303, first.location])
  for (const { message } of [first, second]) expect(message).toContain('Added "one".')
})

test.each([
  ["before the commit", /INSERT INTO millrace.receipts \(id, request\)/, /Added "<one>"/],
  ["with the commit's reply", /COMMIT/, /Whatever it changed then is saved/]
])("when PostgreSQL is lost %s, the typing is kept, and sending it again gives one row", async (_, last, answer) => {
  const { db, start, formAt, bodies } = await setUp()
  const proxy = await faultProxy(db)
  const site = await start(proxy.server.url)
  void proxy
    .once(/(INSERT INTO|insert into|COPY).*notes/s, undefined)
    .then(() => proxy.once(last, "cut before the reply"))
  const failed = await site.post(NEW, await formAt(NEW, { body: "<one>" }))
  expect(failed).toMatchObject({ status: 503, text: expect.stringMatching(/may or may not.*<one>.*Send it again/s) })
  const again = await (await start()).post(NEW, fieldsOf(failed.body))
  expect(again.message ?? again.text).toMatch(answer)
  expect(await bodies()).toEqual(["<one>"])
})

test("a handler's own page runs once with all its transactions, and one that answers JSON runs each time", async () => {
  const { site, start, formAt, bodies } = await setUp()
  const form = await formAt("/pages/q/")
  for (const _ of [1, 2]) expect((await site.post("/pages/q/two", form)).text).toMatch(/Got _csrf$/)
  expect((await (await start()).post("/pages/q/two", form)).text).toContain("Already done")
  for (const _ of [1, 2]) expect((await site.post("/pages/q/json", form)).body).toBe('"ok"')
  expect(await bodies()).toEqual(["a", "b", "json", "json"])
})

test("a transaction that could not write a receipt commits as it did without one", async () => {
  const { site, formAt, bodies } = await setUp()
  const insert = "INSERT INTO notes (body) VALUES ('kept')"
  for (const last of ["SET LOCAL ROLE pg_monitor", "SET LOCAL transaction_read_only = on"]) {
    const form = await formAt("/pages/q/", { sql: insert })
    form.append("sql", last)
    expect((await site.post("/pages/q/sql", form)).message).toBe("Ran.")
  }
  expect(await bodies()).toEqual(["kept", "kept"])
})

test("without its table the console says so once and still stops a double click, and a start adds the table", async () => {
  const { db, site, formAt, bodies, addOwnTables } = await setUp()
  await db.query("DROP TABLE millrace.receipts")
  for (const body of ["one", "two"]) {
    const form = await formAt(NEW, { body })
    await Promise.all([site.post(NEW, form), site.post(NEW, form)])
  }
  expect(await bodies()).toEqual(["one", "two"])
  expect(site.logs.filter((it) => it.includes("millrace initdb"))).toHaveLength(1)
  await addOwnTables()
  await db.query("INSERT INTO millrace.receipts VALUES (gen_random_uuid(), gen_random_uuid(), NULL, '2000-01-01')")
  await site.post(NEW, await formAt(NEW, { body: "three" }))
  expect(
    await db.query("SELECT version, sent_at > '2001-01-01' AS new FROM millrace.format, millrace.receipts")
  ).toEqual([{ version: 3, new: true }])
})

test("while PostgreSQL is silent, a queue can still be paused, once", async () => {
  const { db, start, formAt } = await setUp()
  const proxy = await faultProxy(db)
  proxy.state.silent = true
  const [site, form] = [await start(proxy.server.url), await formAt("/pages/q/")]
  const [first, second] = await Promise.all([1, 2].map(() => site.post("/queues/q/pause", form)))
  expect(first.message).toMatch(/^Paused/)
  expect(second.message).toContain(first.message)
  proxy.state.refusing = true
  proxy.cutAll()
})
