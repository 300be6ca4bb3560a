import * as pg from "drizzle-orm/pg-core"
import { Context, Effect, Layer, Schema } from "effect"
import { Handler, Tx } from "millrace"
import { Admin, Form, Page, Reply, Vocabulary } from "millrace/console"
import { makeTestDatabase, testPage } from "millrace/testing"
import { expect, inject, onTestFinished, test } from "vitest"
import { fieldsOf, textOf } from "../support/console.ts"
import { elementsOf } from "../support/html.ts"
import { errorsOf, heldBy, openForms, widgetsOf } from "./form-site.ts"

const staff = pg.pgTable("staff", {
  id: pg.serial().primaryKey(),
  fullName: pg.text("full_name").notNull(),
  salary: pg.integer(),
  secret: pg.text(),
  since: pg.timestamp({ withTimezone: true })
})
const audit = pg.pgTable("audit", { line: pg.text() })
const ddl = `
  CREATE TABLE staff (id serial PRIMARY KEY, full_name text NOT NULL, salary int, secret text, since timestamptz);
  CREATE TABLE audit (line text);
  INSERT INTO staff (full_name, salary, secret, since) VALUES ('Ann', 4321, 'hush', '2026-01-02 03:04:05Z')`
const [add, show, edit] = ["/data/staff/new", "/data/staff/rows/1", "/data/staff/rows/1/edit"]
const setUp = (options, more?) => openForms(ddl, { staff, audit }, [Admin.model(staff, options)], more)

test("`includes` says which fields there are, in which order and with which settings", async () => {
  const validate = (text: string) => (Number(text) > 5000 ? "Too generous." : undefined)
  const c = await setUp({
    includes: [
      { name: "salary", label: "Pay", help: "Each month", placeholder: "1000", required: true, validate },
      Form.extra("why"),
      { name: "fullName", widget: "text" },
      { name: "since", readOnly: true }
    ]
  })
  const form = await c.open(edit)
  expect(Object.entries(widgetsOf(form)).join(" ")).toBe("salary,decimal why,text fullName,text")
  expect(form.text).toMatch(/Pay.*Each month.*Why.*Full name.*Since.*2026-01-02/)
  expect(form.body).toContain('placeholder="1000"')
  expect((await c.open(add)).text).not.toContain("Since")
  for (const address of [show, edit, `${show}/delete`]) expect((await c.get(address)).body).not.toContain("hush")

  expect(await c.refuse(edit, { salary: "" })).toEqual({ salary: expect.stringMatching(/required/i) })
  expect(await c.refuse(edit, { salary: "5001" })).toEqual({ salary: "Too generous." })
  await c.save(edit, { salary: "5000", secret: "smuggled", since: "2000-01-01T00:00" })
  await c.save(add, { salary: "1", fullName: "Bob", secret: "smuggled", since: "2000-01-01T00:00" })
  expect(await c.db.query("SELECT salary, secret, since FROM staff ORDER BY id")).toEqual([
    { salary: 5000, secret: "hush", since: new Date("2026-01-02T03:04:05Z") },
    { salary: 1, secret: null, since: null }
  ])
})

test("`customize` sees the mode, the user and the row, and what it removes is neither shown nor written", async () => {
  const situations = []
  const c = await setUp({
    customize: (fields, situation) => {
      situations.push(situation)
      return fields.filter(({ name }) => name !== "salary" || situation.user.groups.includes("payroll"))
    }
  })
  const clerk = { name: "clerk" }
  for (const [address, mode] of [
    [show, "show"],
    [edit, "edit"],
    [add, "add"]
  ]) {
    expect((await c.open(address, clerk)).body).not.toMatch(/salary|4321/i)
    const row = mode === "add" ? undefined : expect.objectContaining({ fullName: "Ann", since: expect.any(Date) })
    expect(situations.at(-1)).toEqual({ mode, user: expect.objectContaining(clerk), row })
  }
  await c.save(edit, { salary: "9" }, clerk)
  expect(await c.values("SELECT salary FROM staff")).toEqual([4321])
  await c.save(edit, { salary: "9" }, { groups: ["payroll"] })
  expect(await c.values("SELECT salary FROM staff")).toEqual([9])
})

test("a `mapper` replaces the field of each column, and a column that it leaves out has no download", async () => {
  const bytea = pg.customType({ dataType: () => "bytea" })
  const keys = pg.pgTable("keys", { id: pg.integer().primaryKey(), note: pg.text(), secret: bytea() })
  const mapper = (column, name) =>
    name === "secret" ? undefined : { ...Form.defaultMapper(column, name), widget: "text", label: `The ${name}` }
  const c = await openForms(
    "CREATE TABLE keys (id int PRIMARY KEY, note text, secret bytea); INSERT INTO keys VALUES (1, 'a', 'hush')",
    { keys },
    [Admin.model(keys, { mapper })]
  )
  expect(widgetsOf(await c.open("/data/keys/new"))).toEqual({ id: "text", note: "text" })
  expect((await c.get("/data/keys/rows/1")).text).toMatch(/The id.*The note/)
  expect((await c.get("/data/keys/rows/1/files/secret")).status).toBe(404)
  expect(Object.keys(await c.refuse("/data/keys/new", { id: "one" }))).toEqual(["id"])
})

test("`onSave` gets the row, the extras and the handler's services, and its failure undoes the save", async () => {
  class Prefix extends Context.Tag("Prefix")<Prefix, string>() {}
  const onSave = ({ mode, user, row, extras }) =>
    Effect.gen(function* () {
      yield* Tx.add(audit, { line: `${yield* Prefix} ${user.name} ${mode} ${row.id} ${row.fullName} ${extras}` })
      if (row.fullName === "Field") return yield* new Form.Invalid({ field: "why", message: "Say more." })
      if (row.fullName === "Form") return yield* new Form.Invalid({ message: "Not today." })
      if (row.fullName === "Bug") return yield* Effect.fail(new Error("broken"))
    })
  const includes = [
    "fullName",
    Form.extra("why", { required: true }),
    Form.extra("urgent", { widget: "checkbox" }),
    Form.extra("days", { widget: "number" }),
    Form.extra("tell", { widget: "checkboxes", vocabulary: Vocabulary.of(["hr", "it"]) })
  ]
  const c = await setUp({ includes, onSave }, { layer: Layer.succeed(Prefix, "log:") })
  expect(Object.keys(await c.refuse(edit, { days: "few", tell: "all" }))).toEqual(["why", "days", "tell"])
  expect(await c.refuse(edit, { fullName: "Field", why: "x" })).toEqual({ why: "Say more." })
  const refused = await c.send(add, { fullName: "Form", why: "x" })
  expect([refused.status, heldBy(refused, "why")]).toEqual([422, ["x"]])
  expect(refused.text).toContain("Not today.")
  expect((await c.send(edit, { fullName: "Bug", why: "x" })).status).toBe(500)
  expect([await c.values("SELECT full_name FROM staff"), await c.values("TABLE audit")]).toEqual([["Ann"], []])

  await c.save(edit, { fullName: "Anna", why: "typo", urgent: "true", tell: ["hr", "it"] })
  await c.save(add, { fullName: "Bob", why: "hired", other: "smuggled" })
  expect(await c.values("TABLE audit")).toEqual([
    "log: admin edit 1 Anna why=typo&urgent=true&tell=hr&tell=it",
    expect.stringMatching(/^log: admin add \d Bob why=hired$/)
  ])
})

test.for([
  [{ includes: ["full_name"] }, 'Did you mean "fullName"?'],
  [{ includes: ["salary", "salary"] }, "stands twice"],
  [{ includes: [staff.salary] }, "list of column keys"],
  [{ includes: [{ name: "salary", readonly: true }] }, "no setting `readonly`"],
  [{ includes: [{ name: "salary", widget: "slider" }] }, "unknown widget"],
  [{ includes: [Form.pickOne("salary", { widget: "radio" })] }, "needs a `vocabulary`"],
  [{ includes: [Form.pickMany("salary", { vocabulary: Vocabulary.of(["1"]) })] }, "array column or a link table"],
  [{ includes: [Form.pickMany("lines", { through: audit })] }, "through: { from, to }"],
  [{ includes: [Form.extra("_csrf")] }, "a name that forms use"],
  [{ includes: [Form.extra("_once")] }, "a name that forms use"],
  [{ customize: [] }, "needs a function"],
  [{ include: ["salary"] }, "includes"]
] as const)("a form that cannot work is refused when it is made: $1", ([options, advice]) => {
  expect(() => Form.make(staff, options)).toThrow(advice)
})

test("a page of the user's own shows, renders and submits a form", async () => {
  const form = Form.make(staff, { includes: ["fullName", "salary", Form.extra("why")] })
  const params = { id: Schema.NumberFromString }
  const answer = (outcome) =>
    outcome._tag === "Saved"
      ? Reply.json({ row: outcome.row, why: outcome.extras.get("why") })
      : Reply.page({ title: "Again", status: outcome.status }, outcome.html)
  const page = (body) => Reply.page("Staff", body)
  const pages = [
    Page.get("/hire", () => Effect.map(Form.render(form), page)),
    Page.post("/hire", () => Effect.map(Form.submit(form), answer)),
    Page.get("/show/:id", { params }, ({ params }) => Effect.map(Form.show(form, params), page)),
    Page.get("/edit/:id", { params }, ({ params }) => Effect.map(Form.render(form, params), page)),
    Page.post("/edit/:id", { params }, ({ params }) => Effect.map(Form.submit(form, params), answer)),
    Page.get("/careless", () => Effect.map(Form.submit(form), answer)),
    Page.get("/keyless", () => Effect.map(Form.show(form, {}), page))
  ]
  const handler = Handler.make({ models: { staff }, process: () => Effect.void, admin: Admin.make({ pages }) })
  const { user, password, host, port, database: name } = inject("postgres")
  const database = await makeTestDatabase({
    server: `postgresql://${user}:${password}@${host}:${port}/${name}`,
    setup: ddl
  })
  onTestFinished(() => database.drop())
  const ask = (address: string, form?: URLSearchParams) =>
    testPage(handler, address, { database, createModels: false, form })

  const blank = await ask("/hire")
  const refused = await ask("/hire", fieldsOf(blank.body, { salary: "5", why: "growth" }))
  expect([refused.status, Object.keys(errorsOf(refused))]).toEqual([422, ["fullName"]])
  const hired = await ask("/hire", fieldsOf(refused.body, { fullName: "Bob" }))
  expect(JSON.parse(hired.body)).toMatchObject({ row: { id: 2, fullName: "Bob", salary: 5 }, why: "growth" })

  const edited = await ask("/edit/2", fieldsOf((await ask("/edit/2")).body, { salary: "6" }))
  expect(edited.rows.staff.map(({ salary }) => salary)).toEqual([4321, 6])
  expect(textOf((await ask("/show/2")).body)).toMatch(/Full name.*Bob.*Salary.*6/)
  expect((await ask("/show/3")).status).toBe(404)
  expect(JSON.stringify((await ask("/keyless")).logs)).toContain("its whole key: { id }")
  expect(textOf((await ask("/careless")).body)).toContain("A form is saved by a POST page")
})

test("a vocabulary or a form with a wrong argument is refused when it is made", () => {
  expect(() => Vocabulary.table(staff.id, { filter: () => undefined })).toThrow("no option `filter`")
  expect(() => Vocabulary.table(staff)).toThrow("needs a column")
  expect(() => Vocabulary.of("red")).toThrow("needs an array")
  expect(() => Form.make({ staff })).toThrow("needs a Drizzle table")
})

test("a widget says how a text or an extra field is spelled, and `date` on a timestamp needs no time", async () => {
  let given = ""
  const includes = [
    { name: "secret", widget: "date" },
    { name: "since", widget: "date" },
    ...["number", "date", "time", "datetime"].map((widget) => Form.extra(widget, { widget }))
  ]
  const c = await setUp({ includes, onSave: ({ extras }) => Effect.sync(() => (given = [...extras.values()].join())) })
  const wrong = {
    secret: "soon",
    since: "2026-04-31",
    number: "12,50",
    date: "1/2/3",
    time: "25:00",
    datetime: "2026-01-02"
  }
  expect(Object.keys(await c.refuse(edit, wrong))).toEqual(Object.keys(wrong))
  const day = "2026-04-30"
  await c.save(edit, {
    secret: day,
    since: day,
    number: " 1.5",
    date: "2026-1-2",
    time: "3:04",
    datetime: `${day} 3:04`
  })
  expect(given).toBe("1.5,2026-01-02,03:04,2026-04-30T03:04")
  expect(await c.db.query("SELECT secret, since FROM staff")).toEqual([{ secret: day, since: new Date(day) }])
})

test("a required text of white space is refused", async () => {
  const c = await setUp({})
  for (const address of [add, edit]) {
    for (const fullName of ["   ", "\r\n", "\u00a0\u200b"]) {
      expect(await c.refuse(address, { fullName })).toEqual({ fullName: expect.stringMatching(/required/) })
    }
  }
})

test("a read-only user who opens a form is told why it cannot be saved", async () => {
  const own = Page.get("/own", () => Effect.map(Form.render(Form.make(staff)), (body) => Reply.page("Own", body)))
  const c = await setUp({}, { admin: Admin.make({ pages: [own] }) })
  for (const address of [add, edit, `${show}/delete`, "/pages/q/own"]) {
    const { text, body } = await c.get(address, { readOnly: true })
    expect(text, address).toContain("read-only user, so you cannot save")
    expect(elementsOf(body, "form"), address).toEqual([])
  }
})

test("nothing on a form, nor in its errors, depends on the value of a column that it leaves out", async () => {
  const c = await setUp({ includes: ["fullName", "salary"], columns: ["id", "fullName"] })
  await c.db.query(`
    ALTER TABLE staff ADD CONSTRAINT secret_is_long CHECK (salary <> 1 OR length(secret) > 9), ADD UNIQUE (salary, secret),
      ADD CHECK (CASE salary WHEN 2 THEN secret::int > 0 END);
    CREATE TABLE grades (salary int, secret text, UNIQUE (salary, secret));
    INSERT INTO staff (full_name, salary, secret) VALUES ('Bob', 3, 'hush');
    ALTER TABLE staff ADD FOREIGN KEY (salary, secret) REFERENCES grades (salary, secret) NOT VALID`)
  const form = await c.open(edit)
  for (const salary of ["1", "2", "3", "4"]) {
    const { status, body } = await form.send({ salary })
    expect(status, salary).toBe(422)
    expect(body, salary).not.toMatch(/hush|secret/)
  }
  await c.db.query("ALTER TABLE staff DROP CONSTRAINT staff_salary_secret_fkey")
  const digests = () => Promise.all([edit, `${show}/delete`].map(async (it) => heldBy(await c.open(it), "_seen")))
  const before = await digests()
  await c.db.query("UPDATE staff SET secret = 'other'")
  expect(await digests()).toEqual(before)
})
