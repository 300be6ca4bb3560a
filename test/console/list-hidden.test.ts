import { integer, pgTable, pgView, primaryKey, text } from "drizzle-orm/pg-core"
import { Effect } from "effect"
import { Admin, Form, Page, Reply, type User } from "millrace/console"
import { expect, test } from "vitest"
import { searchName } from "../../src/console/form/control.ts"
import { elementsOf, fieldsOf } from "../support/html.ts"
import { labelsOf, openForms } from "./form-site.ts"
import { filtered, idsOf, linkOf } from "./list-site.ts"

// Each hidden column is called `name`, which would otherwise be the first choice for a label.
const people = pgTable("people", { id: integer().primaryKey(), name: text().unique(), nick: text(), age: integer() })
const vaults = pgTable("vaults", { id: integer().primaryKey(), name: text() })
const badges = pgTable("badges", {
  id: integer().primaryKey(),
  person: integer().references(() => people.id),
  vault: integer().references(() => vaults.id),
  name: text().references(() => people.name)
})
const teams = pgTable("teams", { id: integer().primaryKey(), title: text(), name: text() })
const members = pgTable(
  "members",
  { team: integer().references(() => teams.id), person: integer().references(() => people.id) },
  (it) => [primaryKey({ columns: [it.team, it.person] })]
)
const keyless = () => ({ name: text(), age: integer() })
const [heap, keyed] = [pgTable("heap", keyless()), pgTable("keyed", keyless())]
const [ages, broken] = [pgView("ages", keyless()).existing(), pgView("broken", keyless()).existing()]
const models = { people, vaults, badges, teams, members, heap, keyed, ages, broken }

const ddl = `
  CREATE TABLE people (id int PRIMARY KEY, name text UNIQUE, nick text, age int CHECK (age < 200));
  CREATE TABLE vaults (id int PRIMARY KEY, name text);
  CREATE TABLE badges (id int PRIMARY KEY, person int, vault int REFERENCES vaults, name text REFERENCES people (name));
  CREATE TABLE teams (id int PRIMARY KEY, title text, name text);
  CREATE TABLE members (team int, person int, PRIMARY KEY (team, person));
  CREATE TABLE heap (name text, age int);
  CREATE TABLE keyed (name text PRIMARY KEY, age int);
  CREATE VIEW ages AS SELECT name, age FROM people;
  CREATE VIEW broken AS SELECT name, name::int AS age FROM people`

/** The same rows each time, but for the hidden values, which `name` makes from `n`. Lists have two pages. */
const rowsWith = (name: string) => `
  TRUNCATE people, vaults, badges, teams, members, heap, keyed;
  INSERT INTO people SELECT n, ${name}, 'Nick ' || n, n % 7 FROM generate_series(1, 60) n;
  INSERT INTO vaults SELECT id, name FROM people;
  INSERT INTO badges SELECT id, id, id, name FROM people;
  INSERT INTO teams SELECT id, '', name FROM people;
  INSERT INTO members SELECT id, id FROM people;
  INSERT INTO heap SELECT name, age FROM people;
  INSERT INTO keyed TABLE heap`

const MARKED = "'marker-' || n"
const clerk = { name: "clerk" }

const badgeForm = Form.make(badges, { includes: ["person", "vault"] })
const admin = Admin.make({
  models: [
    Admin.model(people, { columns: ["id", "nick"], includes: ["nick", "age"] }),
    Admin.model(vaults, { group: "keepers" }),
    Admin.model(badges, { columns: ["id", "person", "vault"], includes: ["id", "person", "vault"] }),
    Admin.model(teams, {
      columns: ["title"],
      customize: (fields, { user }) => fields.filter(({ name }) => name !== "name" || user.groups.includes("keepers"))
    }),
    ...[heap, keyed, ages, broken].map((it) => Admin.model(it, { columns: ["age"] }))
  ],
  pages: [Page.get("/badge", () => Effect.map(Form.render(badgeForm, { id: 60 }), (it) => Reply.page("Badge", it)))]
})

const openSite = () => openForms(`${ddl};${rowsWith(MARKED)}`, models, [], { admin })
type Site = Awaited<ReturnType<typeof openSite>>

/** A form's random mark, and the id of the transaction that wrote its row. */
const UNSTEADY = /name="_once" value="[^"]*"|name="_version" value="\d+"/g

/** An answer whole, with its page tokens decoded. */
const spelled = ({ status, body, location, message }): string => {
  const tokens = [...body.matchAll(/page=([\w-]+)/g)].map(([, it]) => String(Buffer.from(it, "base64url")))
  return [status, location, message, ...tokens, body.replace(UNSTEADY, "")].join("\n")
}

/** Follows one link of each kind from the page of models, then searches, saves and deletes. Gives each answer. */
const sweep = async ({ get, post }: Site, user: Partial<User>) => {
  const answers = new Map<string, string>()
  const kindOf = (address: string) => address.replace(/\/rows\/[^/]+/, "/rows").replace(/page=[^&]*/, "page")
  const addresses = new Map(["/data", "/pages/q/badge"].map((it) => [it, it]))
  for (const address of addresses.values()) {
    const page = await get(address, user)
    answers.set(address, spelled(page))
    for (const { href } of elementsOf(page.body, "a")) {
      const isRepeat = /order=|export\?/.test(href) || addresses.has(kindOf(href))
      if (href.startsWith("/data/") && !isRepeat) addresses.set(kindOf(href), href)
    }
  }
  const send = async (address: string, changes = {}) => {
    const answer = await post(address, fieldsOf((await get(address, user)).body, changes), user)
    answers.set(`POST ${address} ${JSON.stringify(changes)}`, spelled(answer))
    return answer.status
  }
  for (const address of [
    "/data/people/rows/1/files/name",
    "/data/vaults/rows/1",
    "/data/vaults/export",
    `/data/badges/new?${new URLSearchParams(["person", "vault"].map((it) => [searchName(it), "marker"]))}`
  ]) {
    answers.set(address, spelled(await get(address, user)))
  }
  // PostgreSQL quotes the whole row for a broken check, and the key for a broken reference.
  expect(await send("/data/people/rows/1/edit", { age: "999" })).toBe(422)
  expect(await send("/data/people/rows/1/delete")).toBe(409)
  expect(await send("/data/people/rows/1/edit", { nick: "", name: "marker-2" })).toBe(303)
  expect(await send("/data/teams/rows/1/delete")).toBe(303)
  return answers
}

test("no answer holds a hidden value, or differs when only hidden values do", async () => {
  const site = await openSite()
  const answers = await sweep(site, clerk)
  expect([...answers].filter(([, answer]) => /marker-/.test(answer)).map(([address]) => address)).toEqual([])

  const visited = [...answers.keys()].join("\n")
  for (const model of ["people", "badges", "teams", "heap", "keyed", "ages"]) {
    for (const route of ["\\?page=", "\\?sort=.*&page=", "/export"]) expect(visited).toMatch(RegExp(model + route))
  }
  for (const route of ["/new", "/rows/\\d+$", "/rows/\\d+/edit", "/rows/\\d+/delete"]) {
    expect(visited).toMatch(RegExp(`^/data/badges${route}`, "m"))
  }
  expect(answers.get("/data/broken")).toContain("invalid input syntax")

  // Other values in the opposite order would show in a digest, a label or the order of rows.
  await site.db.query(rowsWith("'other-' || 1000 - n"))
  for (const [address, answer] of await sweep(site, clerk)) expect(answer, address).toBe(answers.get(address))
})

test("a filter or a sort by a hidden column is answered as if there were no such column", async () => {
  const { get } = await openSite()
  const byColumn = (model: string) => [
    (name: string) => filtered(model, [name, "starts", "marker-1"]),
    (name: string) => filtered(`${model}/export`, [name, "null", ""]),
    (name: string) => `/data/${model}?sort=${name}`,
    (name: string) => `/data/${model}/export?sort=${name}`
  ]
  for (const addressOf of [
    ...["people", "badges", "teams", "keyed", "ages"].flatMap(byColumn),
    ...["person", "vault"].map((key) => (name: string) => filtered("badges", [`${key}.${name}`, "gt", "marker-3"]))
  ]) {
    const [hidden, unknown] = [await get(addressOf("name"), clerk), await get(addressOf("qqq"), clerk)]
    expect([hidden.status, hidden.body], addressOf("name")).toEqual([400, unknown.body.replaceAll("qqq", "name")])
  }
})

test("a column that a user sees in the form alone still filters, sorts and labels for that user", async () => {
  const { get } = await openSite()
  const keeper = { name: "keeper", groups: ["keepers"] }
  expect(idsOf(await get(filtered("people", ["age", "eq", "0"], ["id", "lt", "20"]), clerk))).toEqual(["14", "7"])
  expect(linkOf(await get(filtered("teams", ["name", "eq", "marker-7"]), keeper), "empty")).toBe("/data/teams/rows/7")
  expect(linkOf(await get("/data/teams?sort=name", keeper), "empty")).toBe("/data/teams/rows/1")
  expect(linkOf(await get("/data/badges", keeper), "marker-60")).toBe("/data/vaults/rows/60")
  const search = `/data/badges/new?${searchName("vault")}=marker-60`
  expect(labelsOf(await get(search, keeper), "vault")).toContain("marker-60")
})
