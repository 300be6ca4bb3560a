import * as pg from "drizzle-orm/pg-core"
import { FastCheck as fc, Schema } from "effect"
import { Admin, Form, Slug } from "millrace/console"
import { expect, test } from "vitest"
import { fieldsOf } from "../support/console.ts"
import { elementsOf } from "../support/html.ts"
import { errorsOf, heldBy, labelsOf, openForms, widgetsOf } from "./form-site.ts"

const uuid = "123e4567-e89b-12d3-a456-426614174000"
const slug = "Ej5FZ-ibEtOkVkJmFBdAAA"

const notes = pg.pgTable("notes", { id: pg.integer().primaryKey(), body: pg.text() })
const notesDdl = "CREATE TABLE notes (id int PRIMARY KEY, body text); INSERT INTO notes VALUES (1, 'first');"

test("a row is added, shown, edited and deleted, each change with a redirect and a message", async () => {
  const c = await openForms(notesDdl, { notes })
  const done = (location: string) => ({ location, message: expect.stringMatching(/\w/) })
  expect(widgetsOf(await c.open("/data/notes/new"))).toEqual({ id: "decimal", body: "textarea" })
  expect(await c.refuse("/data/notes/new")).toEqual({ id: expect.stringMatching(/required/i) })
  expect(await c.save("/data/notes/new", { id: "2", body: "second" })).toMatchObject(done("/data/notes/rows/2"))

  const shown = await c.get("/data/notes/rows/2")
  expect(shown.text).toContain("second")
  expect(widgetsOf(shown)).toEqual({})
  expect(shown.body).toMatch(/rows\/2\/delete.*rows\/2\/edit/s)

  expect(widgetsOf(await c.open("/data/notes/rows/2/edit"))).toEqual({ body: "textarea" })
  expect(await c.save("/data/notes/rows/2/edit", { id: "3", body: "new" })).toMatchObject(done("/data/notes/rows/2"))
  const question = await c.open("/data/notes/rows/2/delete")
  expect(await c.db.query("TABLE notes")).toContainEqual({ id: 2, body: "new" })
  expect(await question.send()).toMatchObject(done("/data/notes"))
  expect(await c.db.query("TABLE notes")).toEqual([{ id: 1, body: "first" }])

  for (const page of ["new", "rows/1/edit", "rows/1/delete"]) {
    expect(heldBy(await c.open(`/data/notes/${page}`), "_csrf")).toEqual(["test"])
  }
  for (const key of ["2", "two", "99999999999", "%00", "1%20OR%20true"]) {
    for (const page of ["", "/edit", "/delete"]) {
      expect.soft((await c.get(`/data/notes/rows/${key}${page}`)).status, key + page).toBe(404)
    }
    expect.soft((await c.post(`/data/notes/rows/${key}/delete`)).status, key).toBe(404)
  }
})

test("a slug is a UUID's bytes, and only its canonical spelling decodes", () => {
  expect(Schema.encodeSync(Slug)(uuid)).toBe(slug)
  fc.assert(
    fc.property(fc.uuid(), (it) => Schema.decodeSync(Slug)(Schema.encodeSync(Slug)(it)) === it),
    { seed: 1 }
  )
  for (const wrong of [uuid, `${slug}==`, slug.replace(/A$/, "B"), slug.replace("-", "+"), slug.slice(1), ` ${slug}`]) {
    expect(Schema.decodeOption(Slug)(wrong)._tag, wrong).toBe("None")
  }
})

test("every kind of key gives its row an address of its own", async () => {
  const made = pg.pgTable("made", { id: pg.uuid().primaryKey().defaultRandom(), body: pg.text() })
  const words = pg.pgTable("words", { word: pg.text().primaryKey(), body: pg.text() })
  const visits = pg
    .pgSchema("crm")
    .table(
      "Visits",
      { who: pg.uuid(), at: pg.timestamp({ withTimezone: true }), page: pg.text(), body: pg.text() },
      (it) => [pg.primaryKey({ columns: [it.page, it.who, it.at] })]
    )
  const c = await openForms(
    `CREATE TABLE made (id uuid PRIMARY KEY DEFAULT gen_random_uuid(), body text);
    CREATE TABLE words (word text PRIMARY KEY, body text);
    CREATE SCHEMA crm;
    CREATE TABLE crm."Visits" (who uuid, at timestamptz, page text, body text, PRIMARY KEY (page, who, at));
    INSERT INTO made VALUES ('${uuid}', 'known');
    INSERT INTO words VALUES ('', 'listed');
    INSERT INTO crm."Visits" VALUES ('${uuid}', '2026-01-01 00:00:00.000001Z', 'a","b/c', 'listed')`,
    { made, words, visits }
  )
  expect((await c.get(`/data/made/rows/${slug}`)).text).toContain("known")
  for (const key of [uuid, slug.replace(/A$/, "B")]) expect((await c.get(`/data/made/rows/${key}`)).status).toBe(404)
  expect(widgetsOf(await c.open("/data/made/new"))).toEqual({ body: "textarea" })
  expect((await c.save("/data/made/new")).location).toMatch(/^\/data\/made\/rows\/[\w-]{22}$/)

  const editAndDelete = async (row: string, table: string) => {
    await c.save(`${row}/edit`, { body: "edited" })
    expect(await c.values(`SELECT body FROM ${table} WHERE body = 'edited'`), row).toHaveLength(1)
    await c.save(`${row}/delete`)
    expect(await c.values(`SELECT body FROM ${table}`), row).toEqual(["listed"])
  }
  for (const word of ["new", "a/b?c#d%2F", "..", ".", " é😀 ", '["x"]', "'; --"]) {
    await editAndDelete((await c.save("/data/words/new", { word })).location, "words")
  }
  const visit = { who: uuid, at: "2026-01-01T00:00", page: 'a","b/c' }
  const { location } = await c.save("/data/crm.Visits/new", visit)
  expect(location).toContain(slug)
  expect(await c.refuse("/data/crm.Visits/new", visit)).not.toEqual({})
  expect(widgetsOf(await c.open(`${location}/edit`))).toEqual({ body: "textarea" })
  await editAndDelete(location, 'crm."Visits"')

  for (const model of ["words", "crm.Visits"]) {
    const { href } = elementsOf((await c.get(`/data/${model}`)).body, "a").find((it) => it.href.includes("/rows/"))
    expect((await c.get(href)).text).toContain("listed")
  }
  expect((await c.get(`/data/crm.Visits/rows/${encodeURIComponent('["a"]')}`)).status).toBe(404)
})

test("views, keyless tables, read-only models, read-only users and outsiders change nothing", async () => {
  const like = (name: string) => pg.pgTable(name, { id: pg.integer().primaryKey(), body: pg.text() })
  const [frozen, secret] = [like("frozen"), like("secret")]
  const keyless = pg.pgTable("keyless", { id: pg.integer(), body: pg.text() })
  const seen = pg.pgView("seen", { id: pg.integer(), body: pg.text() }).existing()
  const c = await openForms(
    `${notesDdl} CREATE VIEW seen AS TABLE notes; CREATE TABLE keyless AS TABLE notes;
    CREATE TABLE frozen AS TABLE notes; CREATE TABLE secret AS TABLE notes`,
    { notes, frozen, secret, keyless, seen },
    [Admin.model(frozen, { readOnly: true }), Admin.model(secret, { group: "ops" })]
  )
  const fields = fieldsOf((await c.open("/data/notes/rows/1/edit")).body, { id: "2", body: "changed" })
  const reader = { readOnly: true }
  const outsider = { groups: ["other"] }
  for (const [model, user] of [["seen"], ["keyless"], ["frozen"], ["notes", reader], ["secret", outsider]] as const) {
    for (const page of ["new", "rows/1/edit", "rows/1/delete"]) {
      const address = `/data/${model}/${page}`
      expect.soft([403, 404], `POST ${address}`).toContain((await c.post(address, fields, user)).status)
      expect.soft([403, 404], `GET ${address}`).toContain((await c.get(address, user)).status)
    }
    expect(await c.db.query(`TABLE ${model}`)).toEqual([{ id: 1, body: "first" }])
  }
  for (const shown of [await c.get("/data/frozen/rows/1"), await c.get("/data/notes/rows/1", reader)]) {
    expect(shown.text).toContain("first")
    expect(shown.body).not.toMatch(/rows\/1\/(edit|delete)/)
  }
  for (const page of ["", "/files/body"]) expect((await c.get(`/data/secret/rows/1${page}`, outsider)).status).toBe(403)
  await c.save("/data/secret/rows/1/edit", { body: "changed" }, { groups: ["ops"] })
})

test("a violated constraint is an error on its field, even when it is deferred, and the input is kept", async () => {
  const users = pg.pgTable("users", {
    id: pg.serial().primaryKey(),
    email: pg.text("E mail"),
    nick: pg.text(),
    seat: pg.integer(),
    age: pg.integer(),
    score: pg.integer(),
    note: pg.integer(),
    later: pg.integer(),
    low: pg.integer(),
    high: pg.integer(),
    must: pg.text(),
    bio: pg.text()
  })
  // The model declares none of these: only the database knows them.
  const c = await openForms(
    `${notesDdl} CREATE DOMAIN percent AS int CHECK (VALUE <= 100);
    CREATE TABLE users (id serial PRIMARY KEY, "E mail" text UNIQUE, nick text,
      seat int UNIQUE DEFERRABLE INITIALLY DEFERRED, age int CHECK (age >= 0), score percent, note int REFERENCES notes,
      later int REFERENCES notes DEFERRABLE INITIALLY DEFERRED, low int, high int, CHECK (low < high),
      must text NOT NULL, bio text);
    CREATE UNIQUE INDEX ON users (lower(nick));
    CREATE FUNCTION veto() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'Not on my watch'; END $$;
    CREATE TRIGGER veto BEFORE INSERT OR UPDATE ON users FOR EACH ROW WHEN (NEW.age = 13) EXECUTE FUNCTION veto();
    INSERT INTO users ("E mail", nick, seat, later, must) VALUES ('a@x', 'Ann', 1, 1, 'm'), ('b@x', 'Bob', 2, NULL, 'm')`,
    { users, notes }
  )
  const before = await c.db.query("TABLE users")
  const wrong = { email: "a@x", nick: "ANN", seat: "1", age: "-1", score: "101", note: "9", later: "9", must: "" }
  for (const address of ["/data/users/new", "/data/users/rows/2/edit"]) {
    const form = await c.open(address)
    for (const [name, value] of Object.entries(wrong)) {
      const answer = await form.send({ must: "m", bio: "kept", [name]: value })
      expect.soft([answer.status, Object.keys(errorsOf(answer))], name).toEqual([422, [name]])
      expect.soft([heldBy(answer, name), heldBy(answer, "bio")]).toEqual([[value], ["kept"]])
    }
    expect(Object.keys(errorsOf(await form.send({ must: "m", low: "2", high: "1" }))).join()).toMatch(/low|high/)
    const vetoed = await form.send({ must: "m", age: "13" })
    expect([vetoed.status, heldBy(vetoed, "age")]).toEqual([422, ["13"]])
    expect(vetoed.text).toContain("Not on my watch")
  }
  expect(await c.db.query("TABLE users")).toEqual(before)
  expect(Object.keys(await c.refuse("/data/notes/new", { id: "1" }))).toEqual(["id"])

  for (const column of ["later", "note"]) {
    await c.db.query(`UPDATE users SET ${column} = 1`)
    const refused = await c.send("/data/notes/rows/1/delete")
    expect([409, 422]).toContain(refused.status)
    expect(refused.text).toContain("users")
  }
  expect(await c.values("SELECT id FROM notes")).toEqual([1])
})

test("hostile text stays text in values, keys, labels, names, errors and messages", async () => {
  const evil = `"'></textarea></option><script>x</script><img src=x>$1\\'; DROP TABLE t; --`
  const tags = pg.pgTable(`t"<i>`, { name: pg.text(`n"<i>$1`).primaryKey() })
  const posts = pg.pgTable("posts", {
    id: pg.integer().primaryKey(),
    tag: pg.text().references(() => tags.name),
    line: pg.varchar(),
    body: pg.text(),
    size: pg.integer(),
    "<img>": pg.text()
  })
  const c = await openForms(
    `CREATE TABLE "t""<i>" ("n""<i>$1" text PRIMARY KEY);
    CREATE TABLE posts (id int PRIMARY KEY, tag text REFERENCES "t""<i>", line varchar, body text, size int, "<img>" text)`,
    { tags, posts }
  )
  const addTag = `/data/${encodeURIComponent(`t"<i>`)}/new`
  const { location } = await c.save(addTag, { name: evil })
  await c.save("/data/posts/new", { id: "1", tag: evil, line: evil, body: evil, "<img>": evil })
  expect(await c.db.query("TABLE posts")).toMatchObject([{ tag: evil, line: evil, body: evil, "<img>": evil }])

  const form = await c.open("/data/posts/rows/1/edit")
  expect(labelsOf(form, "tag").at(-1)).toBe(evil)
  for (const name of ["tag", "line", "body"]) expect(heldBy(form, name)).toEqual([evil])
  await c.db.query("UPDATE posts SET body = body || '!'")
  const pages = [
    form,
    await form.send({ size: evil }),
    await form.send({ body: "mine" }),
    await c.send(addTag, { name: evil }),
    await c.send(`${location}/delete`),
    await c.get("/data/posts/rows/1"),
    await c.get(`/data/posts/rows/${encodeURIComponent(evil)}`),
    ...(await Promise.all(["", "/edit", "/delete"].map((page) => c.get(location + page))))
  ]
  for (const { status, body } of pages) {
    expect(status).toBeLessThan(500)
    expect(body).not.toMatch(/<script>x|<img src=x|<img>|"<i>/)
  }
})

test("a save leads back to a row whose key has bytes in it, and an extra number may start with its point", async () => {
  const bytea = pg.customType({ dataType: () => "bytea" })
  const parts = pg.pgTable("parts", { digest: bytea(), place: pg.integer(), note: pg.text() }, (it) => [
    pg.primaryKey({ columns: [it.digest, it.place] })
  ])
  const c = await openForms(
    `CREATE TABLE parts (digest bytea, place int, note text, PRIMARY KEY (digest, place));
    INSERT INTO parts VALUES (decode('beef', 'hex'), 1)`,
    { parts },
    [Admin.model(parts, { includes: ["digest", "note", Form.extra("share", { widget: "number" })] })]
  )
  const row = `/data/parts/rows/${encodeURIComponent(JSON.stringify(["\\xbeef", "1"]))}`
  expect((await c.save(`${row}/edit`, { note: "seen", share: ".5" })).location).toBe(row)
  expect((await c.get(row)).text).toContain("\\xbeef")
})
