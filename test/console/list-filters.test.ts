import { date, integer, numeric, pgTable, pgView, text, time, timestamp } from "drizzle-orm/pg-core"
import { expect, test } from "vitest"
import { elementsOf, fieldsOf } from "../support/html.ts"
import { openForms } from "./form-site.ts"
import { filtered, idsOf, linkOf } from "./list-site.ts"

const moments = pgTable("moments", {
  id: integer().primaryKey(),
  at: timestamp({ withTimezone: true }),
  local: timestamp(),
  day: date(),
  clock: time(),
  price: numeric()
})

const openMoments = () =>
  openForms(
    `DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET TimeZone = ''Asia/Tokyo''', current_database()); END $$;
    CREATE TABLE moments (id int PRIMARY KEY, at timestamptz, local timestamp, day date, clock time, price numeric);
    INSERT INTO moments SELECT id, at AT TIME ZONE 'UTC', at, at, at FROM unnest(ARRAY[
      '2026-01-01 23:59:59.999999', '2026-01-02 00:00', '2026-01-02 15:04:05.5', '2026-01-02 23:59:59.999999',
      '2026-01-03 00:00', '2026-03-29 21:30', '2026-03-29 22:30', NULL
    ]::timestamp[]) WITH ORDINALITY AS given (at, id)`,
    { moments }
  )

test("a time in a filter stands for all of the day, or other unit, that it was typed to", async () => {
  const { get } = await openMoments()
  const aboutADay = Object.entries({ eq: "234", ne: "15678", lt: "1", le: "1234", gt: "567", ge: "234567" })
  for (const [column, op, value, ids] of [
    ...["at", "local", "day"].flatMap((column) => aboutADay.map(([op, ids]) => [column, op, "2026-01-02", ids])),
    ["at", "eq", " 2 Jan 2026 ", "234"],
    ["at", "eq", "2026", "1234567"],
    ["at", "eq", "2026-01", "12345"],
    ["day", "gt", "2026-01", "67"],
    ["at", "eq", "2026-01-02 00:00", "2"],
    ["at", "eq", "2026-01-02T15:04", "3"],
    ["at", "eq", "2026-01-02 16:04:05+01:00", "3"],
    ["at", "eq", "2026-01-02 15:04:05.4", ""],
    ["at", "eq", "2026-01-02 +09:00", "12"],
    // That day has 23 hours there.
    ["at", "eq", "2026-03-29 Europe/Oslo", "6"],
    ["at", "lt", "infinity", "1234567"],
    ["clock", "eq", "23:59", "14"]
  ]) {
    const page = await get(filtered("moments", [column, op, value]))
    expect([page.status, idsOf(page).toReversed().join("")], `${column} ${op} ${value}`).toEqual([200, ids])
  }
  const csv = await get(filtered("moments/export", ["at", "eq", "2026-01-02"]))
  expect(csv.body.match(/^\d+/gm)).toEqual(["4", "3", "2"])
})

test("each wrong filter comes back at its own field, with all that was typed", async () => {
  const { get } = await openMoments()
  const filters = [
    ["price", "gt", "12,50"],
    ["id", "ge", "1"],
    ["at", "eq", "2026-04-31"],
    ["", "eq", '<b>"no column"'],
    ["day", "eq", ""],
    ["id", "near", "1"]
  ]
  const page = await get(`${filtered("moments", ...filters)}&sort=at&order=desc`)
  expect(page.status).toBe(400)

  const messages = new Map(elementsOf(page.body, "p").map(({ id, text }) => [id, text]))
  const marked = ["input", "select"]
    .flatMap((tag) => elementsOf(page.body, tag))
    .filter((it) => it["aria-invalid"] === "true")
    .map((it) => [it["aria-label"], messages.get(it["aria-describedby"])])
  expect(Object.fromEntries(marked)).toEqual({
    "Filter 1: value": expect.stringContaining("Enter a number, such as 12.50."),
    "Filter 3: value": expect.stringMatching(/Enter a day or a time.*out of range/),
    "Filter 4: column": "Pick a column.",
    "Filter 5: value": 'Enter a value, or pick "is NULL".',
    "Filter 6: operator": 'There is no operator "near".'
  })

  const held = fieldsOf(page.body)
  const lines = held.getAll("column").map((name, at) => [name, held.getAll("op")[at], held.getAll("value")[at]])
  expect(lines).toEqual([...filters, ["", "eq", ""]])
  expect([held.get("sort"), held.get("order")]).toEqual(["at", "desc"])
})

test("a count is exact where that is cheap, and elsewhere on request", async () => {
  const columns = () => ({ id: integer().primaryKey(), kind: text() })
  const [small, large] = [pgTable("small", columns()), pgTable("large", columns())]
  const slow = pgView("slow", { id: integer() }).existing()
  const { get } = await openForms(
    `CREATE UNLOGGED TABLE small (id int PRIMARY KEY, kind text);
    INSERT INTO small SELECT n, CASE WHEN n % 357 = 0 THEN 'rare' ELSE 'usual' END FROM generate_series(1, 100000) n;
    -- Nearly empty pages make it large on disk.
    CREATE UNLOGGED TABLE large (id int PRIMARY KEY, kind text, pad text DEFAULT repeat('x', 400)) WITH (fillfactor = 10);
    INSERT INTO large SELECT * FROM small WHERE id <= 12345 OR kind = 'rare';
    CREATE INDEX ON large (kind);
    ANALYZE large;
    -- Its first page comes at once, and its last row late.
    CREATE VIEW slow AS SELECT id FROM small WHERE id <= 100 AND (id < 100 OR pg_sleep(0.4) IS NOT NULL)`,
    { small, large, slow }
  )
  const counts = async (address: string) => {
    const summary = ({ text }) => /(about |more than )?[\d,]+ rows( on this page)?/.exec(text)?.[0]
    const page = await get(address)
    const counting = linkOf(page, "Count all")
    if (counting === undefined) return [summary(page)]
    const counted = await get(counting)
    expect([idsOf(counted), linkOf(counted, "Count all")]).toEqual([idsOf(page), undefined])
    return [summary(page), summary(counted)]
  }
  expect(await counts(filtered("small", ["kind", "contains", "RAR"]))).toEqual(["280 rows"])
  expect(await counts("/data/small")).toEqual(["100,000 rows"])
  // A busy machine may not finish the quick count, and then it is left to the request.
  expect((await counts(filtered("large", ["kind", "eq", "rare"]))).at(-1)).toBe("280 rows")
  expect(await counts(filtered("large", ["kind", "eq", "usual"]))).toEqual([
    expect.stringMatching(/^more than 10,000 rows$|on this page/),
    "12,311 rows"
  ])
  expect(await counts(linkOf(await get("/data/large"), "next"))).toEqual(["about 12,600 rows", "12,591 rows"])
  expect(await counts("/data/slow?sort=id")).toEqual(["50 rows on this page", "100 rows"])
})
