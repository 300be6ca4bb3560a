import { SqlClient } from "@effect/sql/SqlClient"
import { sql } from "drizzle-orm"
import { bigint, integer, pgTable, primaryKey, text, timestamp } from "drizzle-orm/pg-core"
import * as Console from "effect/Console"
import * as Effect from "effect/Effect"
import { expect, test } from "vitest"
import { formatBar } from "../../src/terminal/bar.ts"
import { Database } from "../../src/transaction/database.ts"
import { walkTable } from "../../src/transaction/walk.ts"
import { testDatabase } from "../support/servers.ts"

const items = pgTable("items", { id: integer().primaryKey(), n: integer().notNull() })
const twelve = "CREATE TABLE items (id int PRIMARY KEY, n int); INSERT INTO items SELECT generate_series(1, 12), 0"
const execute = (text: string) => Effect.flatMap(SqlClient, (client) => client.unsafe(text))
const bump = (rows) => execute(`UPDATE items SET n = n + 1 WHERE id IN (${rows.map((row) => row.id)})`)

const setUp = async (ddl: string) => {
  const db = await testDatabase(ddl)
  const lines: Array<string> = []
  const chunks: Array<Array<unknown>> = []
  const log = (line: string) => Effect.sync(() => lines.push(line))
  const walk = (table, options, each = (_rows) => Effect.void) =>
    Console.consoleWith((console) =>
      walkTable(table, options, (rows) => {
        chunks.push(rows.map((row) => row.id))
        return each(rows)
      }).pipe(Console.withConsole({ ...console, log }))
    ).pipe(Effect.provide(Database.layer({ url: db.url })), Effect.runPromise)
  const values = async () => (await db.query("SELECT n FROM items ORDER BY id")).map((row) => row.n).join("")
  return { walk, lines, chunks, values }
}

test("rows that stop matching make the walk skip none, and each chunk prints a line", async () => {
  const { walk, lines, values } = await setUp(twelve)
  expect(await walk(items, { chunkSize: 6, where: sql`n = 0` }, bump)).toBe(12)
  expect(await values()).toBe("111111111111")
  expect(lines).toEqual([0, 6, 12].map((done) => `|${"#".repeat(done * 5).padEnd(60)}|  ${done} / 12`))
  expect(await walk(items, { where: sql`n = 0` }, bump)).toBe(0)
})

test("deleted rows make it skip none, and rows added at the end do not prolong it", async () => {
  const { walk, chunks, lines } = await setUp(twelve)
  const churn = ([{ id }]) => execute(`UPDATE items SET id = id + 100 WHERE id IN (${id}, 7)`)
  await walk(items, { chunkSize: 5, label: "items" }, churn)
  expect(chunks.join(" ")).toBe("1,2,3,4,5 6,8,9,10,11 12")
  expect(lines.at(-1)).toMatch(/#\| {2}11 \/ 11 {2}items$/)
})

test("an OR in the filter does not undo the paging", async () => {
  const { walk, chunks } = await setUp(twelve)
  await walk(items, { chunkSize: 1, where: sql`id = 9 OR id = 2` })
  expect(chunks).toEqual([[2], [9]])
})

test("a composite key keeps its microseconds, its large integers and its text", async () => {
  const events = pgTable(
    "events",
    { id: integer(), name: text(), at: timestamp({ withTimezone: true }), big: bigint({ mode: "number" }) },
    (t) => [primaryKey({ columns: [t.at, t.name, t.big] })]
  )
  const { walk, chunks } = await setUp(`
    CREATE TABLE events (id serial, name text, at timestamptz, big bigint, PRIMARY KEY (at, name, big));
    INSERT INTO events (at, name, big) SELECT '2020-01-01'::timestamptz + us * interval '1 us', name, 9007199254740992 + i
    FROM generate_series(1, 2) us, unnest(ARRAY['', 'a''"),']) name, generate_series(0, 1) i ORDER BY 1, 2, 3`)
  await walk(events, { chunkSize: 1 })
  expect(chunks.flat()).toEqual([1, 2, 3, 4, 5, 6, 7, 8])
})

test("a conflict reruns its chunk, and a failure rolls back its chunk alone", async () => {
  const { walk, chunks, values } = await setUp(twelve)
  const endings = [execute("DO $$ BEGIN RAISE serialization_failure; END $$"), Effect.void, Effect.fail("no good")]
  const walking = walk(items, { chunkSize: 5 }, (rows) => Effect.zipRight(bump(rows), endings[chunks.length - 1]))
  await expect(walking).rejects.toThrow("no good")
  expect(await values()).toBe("111110000000")
})

test("a model without a primary key, and a chunk size of 0, are refused", async () => {
  const { walk } = await setUp(twelve)
  await expect(walk(pgTable("items", { n: integer() }), {})).rejects.toThrow('the model of "items" has none')
  await expect(walk(items, { chunkSize: 0 })).rejects.toThrow("1 or more")
})

test("the bar fits a narrow terminal", () => {
  expect(formatBar(5, 10, "", 31)).toBe("|##########          |  5 / 10")
})
