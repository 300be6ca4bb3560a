import { and, eq, ne, sql } from "drizzle-orm"
import * as pg from "drizzle-orm/pg-core"
import { Effect } from "effect"
import { Tx } from "millrace"
import { Admin, Form, Vocabulary } from "millrace/console"
import { expect, test } from "vitest"
import { choicesOf, errorsOf, heldBy, labelsOf, openForms, widgetsOf } from "./form-site.ts"

const teams = pg.pgTable("teams", {
  id: pg.integer().primaryKey(),
  secret: pg.text(),
  name: pg.text(),
  code: pg.text().unique(),
  owner: pg.text()
})
const tags = pg.pgTable("tags", { id: pg.uuid().primaryKey(), title: pg.text() })
const people = pg.pgTable("people", {
  id: pg.serial().primaryKey(),
  name: pg.text(),
  teamId: pg
    .integer("team_id")
    .notNull()
    .references(() => teams.id),
  code: pg.text().references(() => teams.code),
  boss: pg.integer().references(() => people.id),
  size: pg.integer(),
  roles: pg.text().array()
})
const peopleTags = pg.pgTable(
  "people_tags",
  { person: pg.integer().references(() => people.id), tag: pg.uuid().references(() => tags.id), at: pg.serial() },
  (it) => [pg.primaryKey({ columns: [it.person, it.tag] })]
)
const friends = pg.pgTable("friends", { a: pg.integer(), b: pg.integer() })

const tag = (n: number) => `00000000-0000-0000-0000-${String(n).padStart(12, "0")}`
const ddl = `
  CREATE TABLE teams (id int PRIMARY KEY, secret text, name text, code text UNIQUE, owner text);
  CREATE TABLE tags (id uuid PRIMARY KEY, title text);
  CREATE TABLE people (id serial PRIMARY KEY, name text, team_id int NOT NULL REFERENCES teams,
    code text REFERENCES teams (code), boss int REFERENCES people, size int, roles text[]);
  CREATE TABLE people_tags (person int REFERENCES people, tag uuid REFERENCES tags, at serial, PRIMARY KEY (person, tag));
  CREATE TABLE friends (a int, b int CHECK (a <> b));
  INSERT INTO teams VALUES (1, 'hush', 'Red', 'r', 'ann'), (2, 'hush', 'Blue', 'b', 'bob'), (3, 'hush', 'Green', NULL, 'bob');
  INSERT INTO tags VALUES ('${tag(1)}', 'one'), ('${tag(2)}', 'two'), ('${tag(3)}', 'three');
  INSERT INTO people (name, team_id) VALUES ('Ann', 1), ('Bob', 2);
  INSERT INTO people_tags VALUES (1, '${tag(1)}'), (2, '${tag(1)}');`

const [add, edit] = ["/data/people/new", "/data/people/rows/1/edit"]

const setUp = async (options?, more = "") => {
  const c = await openForms(ddl + more, { teams, tags, people, peopleTags }, [Admin.model(people, options)])
  const tagsOf = (id: number) =>
    c.values(`SELECT title FROM people_tags JOIN tags ON id = tag WHERE person = ${id} ORDER BY id`)
  return { ...c, tagsOf }
}

test("a foreign key picks one row by its label, with an empty first choice where NULL is allowed", async () => {
  const c = await setUp()
  const form = await c.open(edit)
  expect(widgetsOf(form)).toMatchObject({ teamId: "select", code: "select", boss: "select" })
  expect(labelsOf(form, "teamId")).toEqual(["Blue", "Green", "Red"])
  expect(choicesOf(form, "code").map(([value]) => value)).toEqual(["", "b", "r"])
  expect([heldBy(form, "teamId"), heldBy(form, "code")]).toEqual([["1"], [""]])
  expect(form.body).not.toContain("hush")

  await c.save(edit, { teamId: "3", code: "b", boss: "2" })
  expect(await c.db.query("SELECT * FROM people WHERE id = 1")).toMatchObject([{ team_id: 3, code: "b", boss: 2 }])
  const shown = await c.get("/data/people/rows/1")
  expect(shown.text).toMatch(/Green.*Blue.*Bob/)
  expect(shown.body).toContain('href="/data/teams/rows/3"')
  await c.save(edit, { code: "" })
  expect(await c.values("SELECT code FROM people WHERE id = 1")).toEqual([null])

  for (const teamId of ["", "9", "nine", "99999999999", "\0", "1 OR true"]) {
    expect(Object.keys(await c.refuse(edit, { teamId }))).toEqual(["teamId"])
  }
  expect(await c.refuse(add)).toEqual({ teamId: expect.stringMatching(/required/i) })
})

test("a link table picks many, and only the links that the user changed are written", async () => {
  const c = await setUp()
  const links = () => c.db.query("SELECT *, xmin::text FROM people_tags ORDER BY at")
  const before = await links()
  const form = await c.open(edit)
  expect([widgetsOf(form).tags, heldBy(form, "tags")]).toEqual(["checkbox", [tag(1)]])
  expect(labelsOf(form, "tags").sort()).toEqual(["one", "three", "two"])
  await c.save(edit)
  for (const wrong of [tag(9), "nine"]) {
    const refused = await form.send({ name: "Changed", tags: [tag(2), wrong] })
    expect(Object.keys(errorsOf(refused))).toEqual(["tags"])
    expect(heldBy(refused, "tags")).toContain(tag(2))
  }
  expect(await links()).toEqual(before)

  await c.db.query(`INSERT INTO people_tags VALUES (1, '${tag(3)}')`)
  expect((await form.send({ tags: [tag(1), tag(2), tag(2)] })).status).toBe(303)
  expect(await c.tagsOf(1)).toEqual(["one", "two", "three"])
  expect((await links()).slice(0, 2)).toEqual(before)
  expect((await c.get("/data/people/rows/1")).text).toContain("three")
  await c.save(edit, { tags: [] })
  expect([await c.tagsOf(1), await c.tagsOf(2)]).toEqual([[], ["one"]])

  await c.save(add, { teamId: "1", tags: [tag(2), tag(3)] })
  expect(await c.tagsOf(3)).toEqual(["two", "three"])
  expect(widgetsOf(await c.open("/data/tags/new"))).toMatchObject({ people: "checkbox" })
})

test("a picker over more than 50 rows is searched, and a search saves nothing", async () => {
  const c = await setUp(
    {},
    `INSERT INTO teams (id, name) SELECT n, 'Team ' || n FROM generate_series(4, 50) n;
    INSERT INTO tags SELECT gen_random_uuid(), 'a' || n FROM generate_series(1, 500) n`
  )
  expect(widgetsOf(await c.open(edit)).teamId).toBe("select")
  await c.db.query("INSERT INTO teams (id, name) VALUES (51, 'Zed 100%'); UPDATE people SET team_id = 51 WHERE id = 1")
  const form = await c.open(edit)
  expect(widgetsOf(form).teamId).toBe("radio")
  expect(choicesOf(form, "tags").length).toBeLessThanOrEqual(51)
  expect([heldBy(form, "teamId"), heldBy(form, "tags")]).toEqual([["51"], [tag(1)]])

  const found = async (text: string) =>
    labelsOf(await c.open(`${add}?_search.teamId=${encodeURIComponent(text)}`), "teamId")
  expect(await found("GREE")).toEqual(["Green"])
  expect(await found("%")).toEqual(["Zed 100%"])
  for (const text of ["_", "\\", "'", "hush", "hush\0"]) expect(await found(text), text).toEqual([])

  const searched = await form.send({ name: "Typed", size: "wrong", "_search.tags": "thre" })
  expect([searched.status, errorsOf(searched), heldBy(searched, "name")]).toEqual([200, {}, ["Typed"]])
  expect(labelsOf(searched, "tags")).toEqual(["one", "three"])
  expect(await c.values("SELECT name FROM people WHERE id = 1")).toEqual(["Ann"])
  expect((await searched.send({ size: "", teamId: "49", tags: [tag(1), tag(3)] })).status).toBe(303)
  expect(await c.db.query("SELECT * FROM people WHERE id = 1")).toMatchObject([{ name: "Typed", team_id: 49 }])
  expect(await c.tagsOf(1)).toEqual(["one", "three"])
})

test("constant choices serve selects, radio buttons and checkboxes, and refuse all else", async () => {
  const sizes = Vocabulary.of([
    { value: 2, label: "Small" },
    { value: 1n, label: "Large" }
  ])
  const c = await setUp({
    includes: [
      Form.pickOne("size", { vocabulary: sizes, widget: "radio" }),
      Form.pickOne("name", { vocabulary: Vocabulary.of(Array.from({ length: 60 }, (_, n) => `name ${n}`)) }),
      Form.pickMany("roles", { vocabulary: Vocabulary.of(["read", 'a,"b"', "NULL"]) })
    ]
  })
  const form = await c.open(edit)
  expect(widgetsOf(form)).toEqual({ size: "radio", name: "radio", roles: "checkbox" })
  expect(choicesOf(form, "size").map(([value]) => value)).toEqual(["", "2", "1"])
  expect(labelsOf(await c.open(`${edit}?_search.name=ME+59`), "name")).toContain("name 59")
  expect(Object.keys(await c.refuse(edit, { size: "3", name: "Eve", roles: ["read", "root"] }))).toHaveLength(3)

  // "Ann" is not among the choices, and stays until the user picks another.
  await c.save(edit, { size: "2", roles: ['a,"b"', "NULL"] })
  const ann = async () => (await c.db.query("SELECT name, size, roles FROM people WHERE id = 1"))[0]
  expect(await ann()).toEqual({ name: "Ann", size: 2, roles: ['a,"b"', "NULL"] })
  expect((await c.get("/data/people/rows/1")).text).toContain("Small")
  await c.db.query("UPDATE people SET roles = '{NULL,retired,read,read}'")
  await c.save(edit, { size: "", name: "name 59" })
  expect(await ann()).toEqual({ name: "name 59", size: null, roles: [null, "retired", "read", "read"] })
})

test("a vocabulary depends on the user and the row, and is checked anew on saving", async () => {
  const c = await setUp({
    includes: [
      Form.pickOne("teamId", {
        vocabulary: Vocabulary.table(teams.id, {
          label: sql`upper(${teams.name})`,
          where: ({ user }) => sql`${teams.owner} = ${user.name} or false`
        })
      }),
      Form.pickOne("boss", {
        vocabulary: Vocabulary.table(people.id, { where: ({ row }) => row && ne(people.id, Number(row.id)) })
      }),
      Form.pickOne("code", {
        vocabulary: Vocabulary.query(({ user, row }) =>
          Tx.query((db) =>
            db
              .select({ value: teams.code, label: teams.name })
              .from(teams)
              .where(and(eq(teams.owner, user.name), row && eq(teams.id, Number(row.teamId))))
          ).pipe(Effect.map((terms) => terms.filter(({ value }) => value !== null)))
        )
      }),
      Form.pickMany("labels", {
        through: peopleTags,
        vocabulary: Vocabulary.table(tags.id, { where: () => ne(tags.title, "one") })
      })
    ]
  })
  const [ann, bob] = [{ name: "ann" }, { name: "bob" }]
  const offered = async (address: string, user, name: string) =>
    choicesOf(await c.open(address, user), name).flatMap(([value, label]) => (value === "" ? [] : label))
  expect(await offered(add, ann, "teamId")).toEqual(["RED"])
  expect(await offered(add, bob, "teamId")).toEqual(["BLUE", "GREEN"])
  expect([await offered(add, ann, "boss"), await offered(edit, ann, "boss")]).toEqual([["Ann", "Bob"], ["Bob"]])
  expect([await offered(add, bob, "code"), await offered(edit, bob, "code")]).toEqual([["Blue"], []])

  const refused = await c.send(edit, { teamId: "2", boss: "1", code: "b" }, ann)
  expect(Object.keys(errorsOf(refused))).toEqual(["teamId", "boss", "code"])
  expect(refused.text, "the label of a row that is not hers to pick").not.toMatch(/blue/i)
  expect(Object.keys(await c.refuse(add, { teamId: "1", labels: tag(1) }, ann))).toEqual(["labels"])

  // Stored choices that this user could not pick survive their save.
  const form = await c.open(edit, bob)
  expect((await form.send({ boss: "2", labels: [...heldBy(form, "labels"), tag(2)] })).status).toBe(303)
  expect(await c.db.query("SELECT team_id, boss FROM people WHERE id = 1")).toEqual([{ team_id: 1, boss: 2 }])
  expect(await c.tagsOf(1)).toEqual(["one", "two"])

  const stale = await c.open(edit, bob)
  await c.db.query("UPDATE teams SET owner = 'ann'")
  expect(Object.keys(errorsOf(await stale.send({ teamId: "3" })))).toEqual(["teamId"])
})

test("a link table without foreign keys is declared by its columns, and its violations land on the field", async () => {
  const through = { from: friends.a, to: friends.b }
  const c = await setUp({
    includes: ["name", Form.pickMany("friends", { through, vocabulary: Vocabulary.table(people.id), required: true })]
  })
  expect(Object.keys(await c.refuse(edit, { name: "Changed", friends: ["1", "2"] }))).toEqual(["friends"])
  expect(await c.values("SELECT name FROM people WHERE id = 1")).toEqual(["Ann"])
  await c.save(edit, { friends: "2" })
  expect(await c.refuse(edit, { friends: [] })).toEqual({ friends: expect.stringMatching(/required/i) })
  expect(await c.db.query("TABLE friends")).toEqual([{ a: 1, b: 2 }])
})

test("a picker does not label the rows of a model that the user may not see, unless it asks for a label", async () => {
  const code = Form.pickOne("code", { vocabulary: Vocabulary.table(teams.code, { label: teams.owner }) })
  const c = await openForms(ddl, { teams, people }, [
    Admin.model(teams, { group: "hr" }),
    Admin.model(people, { includes: ["teamId", code] })
  ])
  const [outsider, insider] = [{ name: "eve" }, { name: "ann", groups: ["hr"] }]
  const form = await c.open(edit, outsider)
  expect(labelsOf(form, "teamId")).toEqual(["1", "2", "3"])
  expect(labelsOf(form, "code")).toEqual(["None", "ann", "bob"])
  expect(labelsOf(await c.open(`${edit}?_search.teamId=Blue`, outsider), "teamId")).toEqual(["1"])
  expect((await c.get("/data/people/rows/1", outsider)).text).not.toContain("Red")
  expect(labelsOf(await c.open(edit, insider), "teamId")).toEqual(["Blue", "Green", "Red"])
})

test("an array that is edited as a literal still keeps to its vocabulary", async () => {
  const includes = [Form.pickMany("roles", { vocabulary: Vocabulary.of(["cook"]) })]
  const c = await setUp({ includes }, "UPDATE people SET roles = '{old,NULL}'")
  for (const roles of ["{old,NULL,king}", "{{old},{king}}", "{cook"]) {
    expect(Object.keys(await c.refuse(edit, { roles }))).toEqual(["roles"])
  }
  await c.save(edit, { roles: "{old,NULL,cook}" })
  expect(await c.values("SELECT roles::text FROM people WHERE id = 1")).toEqual(["{old,NULL,cook}"])
})
