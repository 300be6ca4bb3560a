import { foreignKey, integer, pgTable, primaryKey, text } from "drizzle-orm/pg-core"
import { Admin } from "millrace/console"
import pg from "pg"
import { expect, onTestFinished, test, vi } from "vitest"
import { elementsOf } from "../support/html.ts"
import { openForms } from "./form-site.ts"
import { filtered, idsOf, linkOf, rowsOf } from "./list-site.ts"

const sites = pgTable("sites", { id: integer().primaryKey(), name: text() })
const racks = pgTable("racks", { site: integer(), slot: integer(), title: text() }, (it) => [
  primaryKey({ columns: [it.site, it.slot] })
])
const devices = pgTable(
  "devices",
  { id: integer().primaryKey(), site: integer().references(() => sites.id), slot: integer() },
  (it) => [foreignKey({ columns: [it.site, it.slot], foreignColumns: [racks.site, racks.slot] })]
)
const words = pgTable("words", { name: text(), word: text().primaryKey() })

const ddl = `
  CREATE TABLE sites (id int PRIMARY KEY, name text);
  CREATE TABLE racks (site int, slot int, title text, PRIMARY KEY (site, slot));
  CREATE TABLE devices (id int PRIMARY KEY, site int, slot int);
  CREATE TABLE words (name text, word text PRIMARY KEY);
  INSERT INTO sites VALUES (7, '<Oslo>'), (8, '  '), (9, 'Bergen');
  INSERT INTO racks VALUES (7, 1, 'Top');
  INSERT INTO devices VALUES (4, 7, 1), (3, 8, NULL), (2, NULL, NULL), (1, 9, NULL)`

const openSite = (options = []) => openForms(ddl, { sites, racks, devices, words }, options)

test("a foreign key shows its row's label as a link, or its value if the label is blank", async () => {
  const { get } = await openSite()
  const page = await get("/data/devices")
  expect(rowsOf(page)).toEqual([
    ["4", "<Oslo>", "1 · Top"],
    ["3", "8", "NULL"],
    ["2", "NULL", "NULL"],
    ["1", "Bergen", "NULL"]
  ])
  expect([linkOf(page, "<Oslo>"), linkOf(page, "8")]).toEqual(["/data/sites/rows/7", "/data/sites/rows/8"])
  expect((await get(linkOf(page, "1 · Top"))).text).toContain("Top")
  expect((await get("/data/devices/export")).body).toContain("\r\n4,7,1\r\n")
})

test("a list is filtered by a foreign key's label, and says so to one who types it as the value", async () => {
  const { get } = await openSite()
  for (const [op, value, ids] of [
    ["eq", "Bergen", "1"],
    ["contains", "oslo", "4"],
    ["ne", "Bergen", "432"],
    ["null", "", "2"]
  ]) {
    expect(idsOf(await get(filtered("devices", ["site.name", op, value]))).join(""), op).toBe(ids)
  }
  expect((await get(filtered("devices", ["site", "eq", "Bergen"]))).text).toContain('pick "site.name"')
})

test("labels take as many queries for a full page as for a few rows", async () => {
  const { db, get } = await openSite()
  const query = vi.spyOn(pg.Client.prototype, "query")
  onTestFinished(() => query.mockRestore())
  const labelQueries = async () => {
    query.mockClear()
    await get("/data/devices")
    return query.mock.calls.filter(([it]) => /FROM "sites"/.test(it.text ?? it)).length
  }
  expect(await labelQueries()).toBe(1)
  await db.query(`
    INSERT INTO sites SELECT n, 'Site ' || n FROM generate_series(10, 99) n;
    INSERT INTO devices SELECT n, n FROM generate_series(10, 99) n`)
  expect(await labelQueries()).toBe(1)
})

test("a list whose labels cannot be read shows the values", async () => {
  const { db, get } = await openSite()
  await db.query("ALTER TABLE sites DROP name")
  expect(rowsOf(await get("/data/devices"))[0]).toEqual(["4", "7", "1 · Top"])
})

test("every row has a link that can be seen and opens it, whatever its label and its key", async () => {
  const { db, get } = await openSite([Admin.model(words, { columns: ["name"] })])
  const texts = ["", " ", "   ", "\t\n", "\u00a0", "\u200b", "\u3164", ".", "..", "~", "a/b?c#d%"]
  await db.query("INSERT INTO words SELECT word, word FROM unnest($1::text[]) word UNION SELECT NULL, 'none'", [texts])
  const links = elementsOf((await get("/data/words")).body, "a").filter(({ href }) => href.includes("/rows/"))
  expect(new Set(links.map(({ href }) => href)).size).toBe(texts.length + 1)
  for (const { href, text } of links) {
    const row = await get(href)
    const ink = expect.stringMatching(/[!-~]/)
    expect([text, row.status, elementsOf(row.body, "h1")[0].text], href).toEqual([ink, 200, ink])
  }
})
