import { symlinkSync } from "node:fs"
import { join } from "node:path"
import { pathToFileURL } from "node:url"
import { integer, pgTable, text } from "drizzle-orm/pg-core"
import { Context, Effect, Layer, Schema } from "effect"
import { Handler, retryable, Tx } from "millrace"
import { Admin, CsrfInput, CurrentSession, CurrentUser, html, Page, PageError, Reply } from "millrace/console"
import { testPage } from "millrace/testing"
import { expect, inject, test } from "vitest"
import { project } from "../support/cli.ts"
import { testConsole } from "../support/console.ts"
import { testDatabase, testRedis } from "../support/servers.ts"

const notes = pgTable("notes", { id: integer().primaryKey(), body: text() })
const ddl = "CREATE TABLE notes (id int PRIMARY KEY, body text)"
const handlerWith = (admin, more = {}) =>
  Handler.make({ models: { notes }, process: () => Effect.void, admin, ...more })

const open = async (pages, more = {}, models = []) => {
  const [db, redis] = await Promise.all([testDatabase(ddl), testRedis()])
  const handler = handlerWith(async () => ({ default: Admin.make({ pages, models }) }), more)
  return { db, ...(await testConsole({ db, redis, handlers: { q: handler } })) }
}

const addNote = Page.post("/notes/:id", { params: { id: Schema.NumberFromString } }, ({ params, body, base }) =>
  Effect.as(
    retryable(Tx.add(notes, { id: params.id, body: body.get("body") })),
    Reply.redirect(`${base}/hello`, { message: `Added note ${params.id}` })
  )
)

const hello = Page.get("/hello", { menu: "Greeting", group: "ops" }, ({ query }) =>
  Effect.gen(function* () {
    const session = yield* CurrentSession
    session.set("visits", String(Number(session.get("visits") ?? 0) + 1))
    return Reply.page("Hello", html`<form>${yield* CsrfInput}</form><p>${query.get("to")}</p>`)
  })
)

test("a page gets typed parameters, and a change is logged with its user", async () => {
  const c = await open([addNote])
  expect(await c.post("/pages/q/notes/7", { body: "x" }, { name: "night-shift" })).toMatchObject({
    location: "/pages/q/hello",
    message: "Added note 7"
  })
  expect(c.logs.at(-1)).toMatch(/POST \/pages\/q\/notes\/7: Added note 7.*user=night-shift/)
  expect((await c.post("/pages/q/notes/seven")).status).toBe(404)
  expect((await c.get("/pages/q/notes/8")).status).toBe(405)
  expect((await c.post("/pages/q/notes/9", {}, { readOnly: true })).status).toBe(403)
  expect(await c.db.query("TABLE notes")).toEqual([{ id: 7, body: "x" }])
})

test("a page or a model of a group is neither listed nor shown to others", async () => {
  const c = await open([hello], {}, [Admin.model(notes, { group: "ops", label: "Secrets" })])
  for (const address of ["/pages/q/hello", "/data/notes", "/data/notes/export", "/data/notes/new"]) {
    const refused = await c.get(address, { groups: ["other"] })
    expect(refused.status).toBe(403)
    expect(refused.body).not.toMatch(/Greeting|Secrets/)
    expect((await c.get(address, { groups: ["ops"] })).status).toBe(200)
  }
  const page = await c.get("/pages/q/hello?to=<b>", { groups: ["ops"] })
  expect(page.text).toBe("Hello <b>")
  expect(page.body).toMatch(/Secrets[\s\S]*aria-current="page"[\s\S]*Greeting/)
})

test("a lazy value is computed once for each request, and only if it is used", async () => {
  let runs = 0
  const Shout = Page.lazy(Effect.map(CurrentUser, ({ name }) => `${name.toUpperCase()} ${++runs}`))
  const c = await open([
    Page.get("/twice", () => Effect.map(Effect.all([Shout, Shout], { concurrency: 2 }), Reply.json)),
    Page.get("/never", () => Effect.succeed(Reply.json(2n ** 64n)))
  ])
  expect((await c.get("/pages/q/never")).body).toBe("18446744073709551616")
  expect((await c.get("/pages/q/twice")).body).toBe('["ADMIN 1","ADMIN 1"]')
  expect((await c.get("/pages/q/twice", { name: "b" })).body).toBe('["B 2","B 2"]')
})

test("a layer that fails is reported, tried again, and then kept", async () => {
  const Builds = Context.GenericTag<number>("Builds")
  let builds = 0
  const layer = Layer.effect(
    Builds,
    Effect.suspend(() => (++builds === 1 ? Effect.fail(new Error("not yet")) : Effect.succeed(builds)))
  )
  const c = await open([Page.get("/", () => Effect.map(Builds, Reply.json))], { layer })
  expect(await c.get("/pages/q")).toMatchObject({ status: 503, text: expect.stringContaining("not yet") })
  expect([(await c.get("/pages/q")).body, (await c.get("/pages/q/")).body]).toEqual(["2", "2"])
})

test("a page's failure is shown if it is a PageError, and otherwise only logged", async () => {
  const c = await open([
    Page.get("/gone", () => new PageError({ status: 410, message: "It is <gone>" })),
    Page.post("/slow", () =>
      Effect.timeoutTo(Effect.never, { duration: 1, onSuccess: () => 0, onTimeout: () => Reply.json(1) })
    ),
    Page.get("/bug", () => Effect.die(new Error("internal detail")))
  ])
  expect(await c.get("/pages/q/gone")).toMatchObject({ status: 410, text: expect.stringContaining("It is <gone>") })
  expect((await c.post("/pages/q/slow")).body).toBe("1")
  const bug = await c.get("/pages/q/bug")
  expect([bug.status, bug.body.includes("internal detail")]).toEqual([500, false])
  expect(c.logs.at(-1)).toContain("internal detail")
})

test("static files are served from their folder alone", async () => {
  const folder = project({ "static/a b.css": "p{}", "static/.env": "x", "static/in/c.js": "1", "outside.txt": "x" })
  symlinkSync(join(folder, "outside.txt"), join(folder, "static/link.txt"))
  const c = await open([Page.files("/static", pathToFileURL(join(folder, "static")))])
  expect((await c.get("/pages/q/static/a%20b.css")).body).toBe("p{}")
  expect((await c.get("/pages/q/static/in/c.js")).body).toBe("1")
  for (const name of ["..%2Foutside.txt", "%2e%2e/outside.txt", "link.txt", ".env", "in", "a%00", "missing"]) {
    expect([name, (await c.get(`/pages/q/static/${name}`)).status]).toEqual([name, 404])
  }
})

test("a mistake in `admin` is refused with its fix, and never leaves a page open", async () => {
  expect(() => Page.get("/a", { groups: "ops" }, () => Effect.never)).toThrow("has no option `groups`")
  expect(() => Page.get("/a/:id", { params: { di: Schema.String } }, () => Effect.never)).toThrow("no :di in its path")
  expect(() => Page.get("/a", { group: "ops" })).toThrow("needs a function as its last argument")
  expect(() => Page.get("/a?b", () => Effect.never)).toThrow("Its function gets the `query`")
  const twins = [Page.get("/a/:x", () => Effect.never), Page.get("/a/:y/", { group: "ops" }, () => Effect.never)]
  expect(() => Admin.make({ pages: twins })).toThrow("GET /a/:y/ has the path of an earlier one")
  expect(() => Admin.model(notes, { readonly: true })).toThrow("has no option `readonly`")
  await expect(open([], {}, [Admin.model(notes, { columns: ["text"] })])).rejects.toThrow("It has: id, body")
  await expect(open([], {}, [Admin.model(pgTable("other", {}))])).rejects.toThrow("not among the handler's `models`")
})

test("testPage calls a page with no browser, and carries its session and its redirect on", async () => {
  const { user, password, host, port, database } = inject("postgres")
  const stage = {
    server: `postgresql://${user}:${password}@${host}:${port}/${database}`,
    setup: ddl,
    createModels: false
  }
  const handler = handlerWith(Admin.make({ pages: [addNote, hello] }))
  const added = await testPage(handler, "/notes/1", { ...stage, form: { body: "b" } })
  expect(added).toMatchObject({ status: 303, message: "Added note 1", rows: { notes: [{ id: 1, body: "b" }] } })
  const shown = await testPage(handler, `${added.location}?to=you`, { ...stage, session: { visits: "4" } })
  expect(shown).toMatchObject({ status: 200, body: expect.stringContaining("<p>you</p>"), session: { visits: "5" } })
  expect((await testPage(handler, "/hello", { ...stage, user: { groups: [] } })).status).toBe(403)
})
