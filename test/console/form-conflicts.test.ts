import * as pg from "drizzle-orm/pg-core"
import { Admin } from "millrace/console"
import { expect, test } from "vitest"
import { openSession } from "../support/servers.ts"
import { until } from "../support/wait.ts"
import { errorsOf, heldBy, openForms } from "./form-site.ts"

const notes = pg.pgTable("notes", {
  id: pg.integer().primaryKey(),
  title: pg.text(),
  body: pg.text(),
  done: pg.boolean().notNull().default(false),
  size: pg.integer()
})
const ddl = `CREATE TABLE notes (id int PRIMARY KEY, title text, body text, done bool NOT NULL DEFAULT false, size int);
  INSERT INTO notes VALUES (1, 'title', 'body');`
const edit = "/data/notes/rows/1/edit"

test("a save keeps what others changed in fields that the user left alone", async () => {
  const c = await openForms(ddl, { notes })
  const form = await c.open(edit)
  await c.db.query("UPDATE notes SET title = 'theirs', done = true")
  const refused = await form.send({ body: "mine", size: "wrong" })
  expect(refused.status).toBe(422)
  expect((await refused.send({ size: "2" })).status).toBe(303)
  expect(await c.db.query("TABLE notes")).toEqual([{ id: 1, title: "theirs", body: "mine", done: true, size: 2 }])
})

test("saving over someone's change names their value, and overwrites only when repeated", async () => {
  const c = await openForms(ddl, { notes })
  const form = await c.open(edit)
  await c.db.query("UPDATE notes SET body = 'their words', done = true")
  const first = await form.send({ body: "mine", title: "my title" })
  expect([first.status, heldBy(first, "body"), heldBy(first, "title")]).toEqual([409, ["mine"], ["my title"]])
  expect(errorsOf(first)).toEqual({ body: expect.stringContaining("their words") })
  expect(await c.db.query("TABLE notes")).toMatchObject([{ title: "title", body: "their words" }])

  await c.db.query("UPDATE notes SET body = 'yet other words'")
  const second = await first.send()
  expect([second.status, errorsOf(second)]).toEqual([409, { body: expect.stringContaining("yet other words") }])
  expect((await second.send()).status).toBe(303)
  expect(await c.db.query("TABLE notes")).toMatchObject([{ title: "my title", body: "mine", done: true }])

  // A double click sends the same form twice.
  expect((await second.send()).status).toBe(303)
})

test("an error in another field does not hide a conflict, and the old value can be put back", async () => {
  const c = await openForms(ddl, { notes })
  const form = await c.open(edit)
  await c.db.query("UPDATE notes SET body = 'their words'")
  const refused = await form.send({ body: "mine", size: "wrong" })
  const warned = refused.text.includes("their words") ? refused : await refused.send({ size: "" })
  expect(errorsOf(warned).body).toContain("their words")
  expect((await warned.send({ size: "", body: "body" })).status).toBe(303)
  expect(await c.values("SELECT body FROM notes")).toEqual(["body"])
})

test("a post without a form writes only the fields that it names, and a deleted row loses no input", async () => {
  const c = await openForms(ddl, { notes })
  const form = await c.open(edit)
  await c.db.query("UPDATE notes SET done = true")
  expect((await c.post(edit, { body: "scripted" })).status).toBe(303)
  expect(await c.db.query("DELETE FROM notes RETURNING title, body, done")).toEqual([
    { title: "title", body: "scripted", done: true }
  ])
  const answer = await form.send({ body: "a long story" })
  expect(answer.status).toBe(409)
  expect(answer.text).toMatch(/deleted/)
  expect(answer.text).toContain("a long story")
  expect(await c.db.query("TABLE notes")).toEqual([])
})

test("a change that commits while the save waits for the row is noticed", async () => {
  const c = await openForms(ddl, { notes })
  const form = await c.open(edit)
  const other = await openSession(c.db)
  await other.query("BEGIN; UPDATE notes SET body = 'their words'")
  const saving = form.send({ body: "mine" })
  const waiting = "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"
  await until(async () => (await c.values(waiting)).length > 0)
  await other.query("COMMIT")
  expect((await saving).status).toBe(409)
  expect(await c.values("SELECT body FROM notes")).toEqual(["their words"])
})

test("add, edit and delete are retried after a serialization failure, and take effect once", async () => {
  const c = await openForms(
    `${ddl} CREATE SEQUENCE tries; CREATE TABLE audit (what text);
    CREATE FUNCTION flaky() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
      INSERT INTO audit VALUES (TG_OP);
      IF nextval('tries') % 2 = 1 THEN RAISE 'try again' USING ERRCODE = '40001'; END IF;
      RETURN NULL;
    END $$;
    CREATE CONSTRAINT TRIGGER late AFTER INSERT OR DELETE ON notes INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION flaky();
    CREATE TRIGGER early AFTER UPDATE ON notes FOR EACH ROW EXECUTE FUNCTION flaky()`,
    { notes }
  )
  await c.save("/data/notes/new", { id: "2" })
  await c.save("/data/notes/rows/2/edit", { body: "mine" })
  await c.save("/data/notes/rows/1/delete")
  expect(await c.db.query("TABLE notes")).toMatchObject([{ id: 2, body: "mine" }])
  expect(await c.values("TABLE audit")).toEqual(["INSERT", "UPDATE", "DELETE"])
  expect(await c.values("SELECT last_value::int FROM tries")).toEqual([6])
})

test("Delete notices a change to a column that is not shown, and can be told to go ahead whatever changes", async () => {
  const c = await openForms(ddl, { notes }, [Admin.model(notes, { includes: ["title"] })])
  const question = await c.open("/data/notes/rows/1/delete")
  await c.db.query("UPDATE notes SET body = 'hush'")
  const told = await question.send()
  expect([told.status, errorsOf(told)]).toEqual([409, {}])
  expect(told.text).toContain("Someone else has changed this row")
  expect(told.body).not.toContain("hush")

  await c.db.query("UPDATE notes SET title = 'theirs'")
  const toldAgain = await told.send()
  expect([toldAgain.status, errorsOf(toldAgain)]).toEqual([409, { title: "This has changed." }])
  await c.db.query("UPDATE notes SET title = 'theirs again'")
  expect((await toldAgain.send({ _regardless: "true" })).status).toBe(303)
  expect(await c.db.query("TABLE notes")).toEqual([])
})

test("typing in a field that was closed meanwhile is shown, and the rest is saved only when repeated", async () => {
  const customize = (fields, { row }) => fields.map((it) => ({ ...it, readOnly: it.name === "body" && row?.done }))
  const c = await openForms(ddl, { notes }, [Admin.model(notes, { customize })])
  const form = await c.open(edit)
  await c.db.query("UPDATE notes SET done = true")
  const told = await form.send({ title: "my title", body: "a long story" })
  expect(told.status).toBe(409)
  expect(told.text).toMatch(/a long story.*can no longer be edited/)
  expect((await told.send()).status).toBe(303)
  expect(await c.db.query("TABLE notes")).toMatchObject([{ title: "my title", body: "body", done: true }])
})
