import { sql } from "drizzle-orm"
import {
  bigint,
  customType,
  integer,
  json,
  pgMaterializedView,
  pgSchema,
  pgTable,
  pgView,
  text,
  timestamp,
  uuid
} from "drizzle-orm/pg-core"
import { Effect } from "effect"
import { expect, test } from "vitest"
import * as Admin from "../../src/console/admin.ts"
import { Handler, Payload } from "../../src/index.ts"
import { testConsole } from "../support/console.ts"
import { openSession, testDatabase, testRedis } from "../support/servers.ts"
import { filtered, idsOf, linkOf, rowsOf } from "./list-site.ts"

const bytea = customType({ dataType: () => "bytea" })
const owners = pgSchema("crm").table("owners", { id: uuid().primaryKey(), code: text().unique() })
const pets = pgTable("pets", {
  id: bigint({ mode: "bigint" }).primaryKey(),
  name: text("pet name"),
  owner: uuid().references(() => owners.id),
  code: text().references(() => owners.code),
  born: timestamp({ withTimezone: true }),
  photo: bytea(),
  doc: json()
})
const events = pgTable("events", { id: integer().primaryKey(), kind: text() })
const names = pgView("names").as((qb) => qb.select({ name: pets.name, size: sql`1`.as("size") }).from(pets))
const totals = pgMaterializedView("totals", { total: integer() }).existing()
const missing = pgTable("missing", { id: integer().primaryKey() })

const owner = "123e4567-e89b-12d3-a456-426614174000"
const ddl = `
  DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET TimeZone = ''Asia/Tokyo''', current_database()); END $$;
  CREATE SCHEMA crm;
  CREATE DOMAIN label AS varchar(20);
  CREATE TABLE crm.owners (id uuid PRIMARY KEY, code text UNIQUE);
  CREATE TABLE pets (id bigint PRIMARY KEY, "pet name" text, owner uuid, code text, born timestamptz, photo bytea, doc json);
  CREATE TABLE events (id int PRIMARY KEY, kind label);
  CREATE VIEW names AS SELECT "pet name", 1 AS size FROM pets;
  CREATE MATERIALIZED VIEW totals AS SELECT count(*)::int AS total FROM pets WITH NO DATA;
  INSERT INTO crm.owners VALUES ('${owner}', 'c1');
  INSERT INTO pets VALUES
    (9007199254740993, '<b>50%</b>', '${owner}', 'c1', '2026-01-02 03:04:05.000006Z', '\\x000102', '{"a": 1}'),
    (3, repeat('long', 100000), NULL, NULL, NULL, NULL, NULL), (2, '', NULL, NULL, NULL, NULL, NULL),
    (1, NULL, NULL, NULL, NULL, NULL, NULL)`

const setUp = async (options = []) => {
  const [db, redis] = await Promise.all([testDatabase(ddl), testRedis()])
  const handler = Handler.make({
    models: { owners, pets, events, names, totals, missing },
    payload: Payload.text,
    process: () => Effect.void,
    admin: Admin.make({ models: options })
  })
  return { db, ...(await testConsole({ db, redis, handlers: { q: handler } })) }
}

test("a list shows exact values, newest first, with links to rows", async () => {
  const { get } = await setUp()
  const page = await get("/data/pets")
  expect(rowsOf(page)).toEqual([
    ["9007199254740993", "<b>50%</b>", "c1", "c1", "2026-01-02 03:04:05.000006", "3 bytes", '{"a": 1}'],
    ["3", `${"long".repeat(30)}…`, ...Array(5).fill("NULL")],
    ["2", "empty", ...Array(5).fill("NULL")],
    ["1", ...Array(6).fill("NULL")]
  ])
  for (const address of ["pets/rows/9007199254740993", "crm.owners/rows/Ej5FZ-ibEtOkVkJmFBdAAA", "pets/new"]) {
    expect(page.body).toContain(`href="/data/${address}"`)
  }
  expect(page.body).toContain('href="/data/crm.owners?column=code&#38;op=eq&#38;value=c1"')
  expect(page.text).toContain("4 rows")
})

test("options choose the columns, and a group's model is neither listed, linked nor exported for others", async () => {
  const { get } = await setUp([
    Admin.model(owners, { group: "sales" }),
    Admin.model(pets, { columns: ["owner", "id"] }),
    Admin.model(events, { readOnly: true })
  ])
  const guest = { name: "guest", groups: [], readOnly: true }
  const page = await get("/data/pets", guest)
  expect(rowsOf(page)[0]).toEqual([owner, "9007199254740993"])
  expect(page.body).not.toMatch(/crm\.owners|pets\/new/)
  expect(rowsOf(await get("/data/pets"))[0]).toEqual(["Open", "c1", "9007199254740993"])
  expect((await get("/data", guest)).body).not.toContain("owners")
  expect((await get("/data/crm.owners", guest)).status).toBe(403)
  expect((await get("/data/crm.owners/export", guest)).status).toBe(403)
  expect((await get("/data/events")).body).not.toContain("events/new")
})

test("filters combine, and a bad filter, sort or page is a message with the form", async () => {
  const { get } = await setUp()
  const big = "9007199254740993"
  for (const [filters, ids] of [
    [[["pet name", "contains", "%"]], [big]],
    [[["pet name", "starts", "LONG"]], ["3"]],
    [[["pet name", "eq", ""]], ["2"]],
    [[["pet name", "eq", "' OR true --\\"]], []],
    [[["pet name", "null", ""]], ["1"]],
    [
      [
        ["pet name", "ne", ""],
        ["id", "le", "3"],
        ["", "eq", ""]
      ],
      ["3", "1"]
    ],
    [[["born", "eq", "2026-01-02 03:04:05.000006"]], [big]],
    [[["owner", "eq", "Ej5FZ-ibEtOkVkJmFBdAAA"]], [big]],
    [[["doc", "eq", '{"a": 1}']], [big]]
  ]) {
    const page = await get(filtered("pets", ...filters))
    expect([page.status, idsOf(page)], String(filters)).toEqual([200, ids])
  }
  const token = (position) => `/data/pets?page=${Buffer.from(JSON.stringify(position)).toString("base64url")}`
  for (const [address, message] of [
    [filtered("pets", ["id", "eq", "ten"]), /filter on "id".*invalid input syntax for type bigint: "ten"/],
    [filtered("pets", ["born", "gt", "2026-13-45"]), /filter on "born".*out of range/],
    [filtered("pets", ["pet name", "eq", "\0"]), /NUL/],
    [filtered("pets", ["doc", "lt", "1"]), /no order/],
    [filtered("pets", ["id", "constructor", "1"]), /no operator/],
    [filtered("pets", ["nope", "eq", "1"]), /No column is called "nope"/],
    ["/data/pets?sort=doc", /cannot be sorted/],
    ["/data/pets?page=!", /first page/],
    [token([0, "after", ["ten"]]), /first page/],
    [token([0, "after", []]), /first page/]
  ]) {
    const page = await get(address)
    expect([page.status, page.text], address).toEqual([400, expect.stringMatching(message)])
    expect(page.body).toContain('class="data-filters"')
  }
})

test("a text filter finds just what ILIKE finds, whatever the case and the script", async () => {
  const { db, get } = await setUp()
  const words = [
    "İSTANBUL",
    "istanbul",
    "5 \u212a hot",
    "5 k HOT",
    "ÉTÉ 1",
    "été 1",
    "ete 1",
    "a\\é_%b",
    "aXéYZb",
    "Я 1"
  ]
  await db.query("INSERT INTO events SELECT n, word FROM unnest($1::text[]) WITH ORDINALITY AS w (word, n)", [words])
  for (const word of words) {
    const expected = await db.query("SELECT id::text FROM events WHERE strpos(lower(kind), lower($1)) = 1", [word])
    for (const op of ["contains", "starts"]) {
      const found = idsOf(await get(filtered("events", ["kind", op, word])))
      expect(found.toReversed(), word).toEqual(expected.map(({ id }) => id))
    }
  }
})

test("a large table is estimated, and its pages keep their filter and stand still as rows come and go", async () => {
  const { db, get } = await setUp()
  await db.query("INSERT INTO events SELECT n, 'kind ' || n % 2 FROM generate_series(1, 30000) n; ANALYZE events")
  expect(rowsOf(await get("/data"))).toContainEqual(["events", "q", "table", "about 30,000 rows"])
  const first = await get(`${filtered("events", ["kind", "eq", "kind 0"])}&sort=kind&order=desc`)
  expect(first.text).toContain(" 15,000 rows")
  expect([idsOf(first).at(-1), linkOf(first, "prev")]).toEqual(["29902", undefined])
  await db.query("INSERT INTO events VALUES (30002, 'kind 0'); DELETE FROM events WHERE id = 29902")
  const second = await get(linkOf(first, "next"))
  expect(idsOf(second).slice(0, 2)).toEqual(["29900", "29898"])
  expect(idsOf(await get(linkOf(second, "prev"))).at(-1)).toBe("29904")
})

test("views are read-only, and what the database lacks names the fix", async () => {
  const { db, get } = await setUp()
  const view = await get("/data/names")
  expect(rowsOf(view)).toHaveLength(4)
  expect(view.body).not.toMatch(/names\/(new|rows)/)
  expect((await get("/data")).text).toMatch(/not populated.*millrace migratedb|millrace migratedb.*not populated/s)
  expect((await get("/data/totals")).text).toContain('REFRESH MATERIALIZED VIEW "totals"')
  expect((await get("/data/totals/export")).text).toContain("REFRESH MATERIALIZED VIEW")
  await db.query("REFRESH MATERIALIZED VIEW totals; ALTER TABLE events DROP kind")
  expect(rowsOf(await get("/data/totals"))).toEqual([["4"]])
  for (const address of ["/data/missing", "/data/missing/export", "/data/events"]) {
    expect((await get(address)).text).toContain("Run: millrace migratedb")
  }
})

test("a list gives up on a locked table, and says so", async () => {
  const { db, get } = await setUp()
  const client = await openSession(db)
  await client.query("BEGIN; LOCK events")
  expect(await get("/data/events")).toMatchObject({ status: 503, text: expect.stringContaining("is locked") })
})
