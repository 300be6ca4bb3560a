import { customType, integer, numeric, pgTable, pgView, text, timestamp } from "drizzle-orm/pg-core"
import { Chunk, Effect, Layer, Stream, TestClock, TestContext } from "effect"
import * as fc from "effect/FastCheck"
import { expect, test } from "vitest"
import { csvLine, csvPiece } from "../../src/console/pages/data/csv.ts"
import { exportCsv } from "../../src/console/pages/data/export.ts"
import { beginReading } from "../../src/console/pages/data/list-read.ts"
import { describeModel } from "../../src/console/pages/site/model.ts"
import { Database, databaseLayer } from "../../src/transaction/database.ts"
import { startPgBouncer } from "../support/pgbouncer.ts"
import { runScoped, testDatabase } from "../support/servers.ts"
import { until } from "../support/wait.ts"

/** RFC 4180 and nothing else. An empty field without quotes is null. */
const parse = (csv: string) => {
  const [rows, field] = [[[]], /(?:"([^"]*(?:""[^"]*)*)"|([^",\r\n]*))(,|\r\n)/y]
  while (field.lastIndex < csv.length) {
    const [, quoted, bare, end] = field.exec(csv)
    rows.at(-1).push(quoted?.replaceAll('""', '"') ?? (bare || null))
    if (end !== ",") rows.push([])
  }
  return rows.slice(0, -1)
}

const defused = (text) => (text !== null && /^([\t\r\n]|\s*[-=+@＝])/.test(text) ? `'${text}` : text)

test("any text comes back from a line, whole or in pieces, and never as a formula", () => {
  const value = fc.option(fc.string({ unit: fc.constantFrom(...'=+-@\t\r\n",; 1aé😀＝') }))
  const property = fc.property(fc.array(value, { minLength: 2 }), fc.integer({ min: 1, max: 5 }), (row, size) => {
    const numbers = row.map(() => false)
    const pieces = row.flatMap((text, column) => {
      const whole = text === null ? null : Buffer.from(text)
      // Real pieces are long, so the first reaches past any leading spaces.
      const lead = Buffer.byteLength(/^\s*.?/su.exec(text ?? "")[0])
      const count = 1 + Math.ceil(((whole?.length ?? 0) - lead) / size)
      return Array.from({ length: count }, (_, at) => {
        const bytes = whole?.subarray(at && lead + (at - 1) * size, lead + at * size) ?? null
        return csvPiece({ column, bytes, first: at === 0, last: at === count - 1 }, numbers)
      })
    })
    expect(parse(csvLine(row, numbers))).toEqual([row.map(defused)])
    expect(parse(String(Buffer.concat(pieces)))).toEqual([row.map(defused)])
  })
  fc.assert(property, { seed: 8, numRuns: 500 })
})

test("a formula behind a whole piece of spaces is defused", () => {
  expect(String(csvPiece({ column: 0, bytes: Buffer.from("  "), first: true, last: false }, [false]))).toBe(`"'  `)
})

test("only real negative numbers keep their bare sign, and a lone NULL is no blank line", () => {
  expect(csvLine(["-1.5e-07", "-Infinity", "-1+1", "a;=1"], [true, true, false, false])).toBe(
    `-1.5e-07,'-Infinity,'-1+1,"a;=1"\r\n`
  )
  expect(csvLine([null], [false])).toBe('""\r\n')
})

const notes = pgTable("notes", {
  id: integer().primaryKey(),
  body: text("=body"),
  amount: numeric(),
  at: timestamp({ withTimezone: true }),
  file: customType({ dataType: () => "bytea" })()
})
const broken = pgView("broken", { early: integer(), late: integer() }).existing()
const ddl = `
  CREATE TABLE notes (id int PRIMARY KEY, "=body" text, amount numeric, at timestamptz, file bytea);
  CREATE VIEW broken AS SELECT 1 / (n - 1) AS early, n AS late FROM generate_series(1, 2) n`
const many = "INSERT INTO notes (id, amount) SELECT n, n % 7 FROM generate_series(1, 3000) n"

const setUp = async ({ pooled = false } = {}) => {
  const db = await testDatabase(ddl)
  const { config } = pooled ? await runScoped(startPgBouncer(db, { default_pool_size: 1 })) : db
  const services = await runScoped(Layer.build(databaseLayer(config, { poolSize: 4 })))
  const run = (effect) => Effect.runPromise(Effect.provide(effect, services))
  const { pool } = (await run(Database)).server
  const viewer = { user: { name: "ada", groups: [], readOnly: false }, models: [] }
  const open = (query = { filters: [] }, relation = notes) => exportCsv(describeModel(relation, {}, "q"), viewer, query)
  const chunks = async (query?) => Chunk.toArray(await run(Effect.flatMap(open(query), Stream.runCollect)))
  return { db, run, open, chunks, pool, taken: () => pool.totalCount - pool.idleCount }
}

test("an export is UTF-8 with a BOM and exact values, and leaves no setting behind in PgBouncer", async () => {
  const { db, chunks, pool } = await setUp({ pooled: true })
  await db.query(`INSERT INTO notes VALUES
    (-1, '=é,"', -12345678901234567890.10, '2026-01-02 03:04:05.000006Z', '\\x00ff'), (2, '', NULL, NULL, NULL)`)
  expect(String(Buffer.concat(await chunks()))).toBe(
    `\ufeffid,'=body,amount,at,file\r\n2,"",,,\r\n` +
      `-1,"'=é,""",-12345678901234567890.10,2026-01-02 03:04:05.000006+00,\\x00ff\r\n`
  )
  expect((await pool.query("SELECT name FROM pg_settings WHERE name ~ 'timeout' AND source = 'session'")).rows).toEqual(
    []
  )
})

test("an export holds all matching rows in the list's order", async () => {
  const { db, chunks, taken } = await setUp()
  await db.query(many)
  const query = { filters: [{ column: "id", op: "gt", value: "10" }], sort: { column: "amount", descending: true } }
  const expected = await db.query("SELECT id FROM notes WHERE id > 10 ORDER BY amount DESC, id DESC")
  const rows = parse(String(Buffer.concat(await chunks(query)))).slice(1)
  expect(rows.map(([id]) => Number(id))).toEqual(expected.map(({ id }) => id))
  expect(taken()).toBe(0)
})

test("a huge value arrives whole, in chunks of a bounded size", async () => {
  const { db, chunks } = await setUp()
  await db.query(`INSERT INTO notes VALUES (3, 'a', 1, NULL, NULL), (2, '=' || repeat('€€€€€€€€€€a', 400000) || '"', -1, NULL, ''),
    (1, 'z', NULL, NULL, NULL)`)
  const parts = await chunks()
  expect(Math.max(...parts.map(({ length }) => length))).toBeLessThan(4_200_000)
  const [, before, [id, body, ...rest], after] = parse(String(Buffer.concat(parts)))
  expect([before[1], id, rest, after[1]]).toEqual(["a", "2", ["-1", null, "\\x"], "z"])
  expect(body === `'=${"€€€€€€€€€€a".repeat(400_000)}"`).toBe(true)
})

test("exports take half of the pool at most, and a client that leaves gives its turn back", async () => {
  const { db, run, open, taken } = await setUp()
  await db.query(many)
  const streams = [await run(open()), await run(open())]
  expect(await run(Effect.flip(open()))).toMatchObject({ status: 429 })
  expect(taken()).toBe(2)
  await run(Stream.runDrain(Stream.take(streams[0], 2)))
  await run(Effect.exit(Stream.runForEach(streams[1], () => Effect.interrupt)))
  expect(taken()).toBe(0)
  expect(
    await db.query(
      "SELECT FROM pg_locks WHERE relation = 'notes'::regclass AND mode = 'AccessShareLock' AND database = (SELECT oid FROM pg_database WHERE datname = current_database())"
    )
  ).toEqual([])
  await run(Effect.flatMap(open(), Stream.runDrain))
})

test("a stalled export gives its connection back, and fails rather than ending short", async () => {
  const { db, run, open, taken } = await setUp()
  await db.query(many)
  const stream = await run(
    Effect.provide(
      Effect.tap(open(), () => TestClock.adjust("61 seconds")),
      TestContext.TestContext
    )
  )
  await until(() => taken() === 0)
  await expect(run(Stream.runDrain(stream))).rejects.toThrow()
})

test("a failure in the first rows comes before the stream, and frees the connection", async () => {
  const { run, open, taken } = await setUp()
  expect(await run(Effect.flip(open(undefined, broken)))).toMatchObject({ message: expect.stringContaining("by zero") })
  expect(taken()).toBe(0)
})

test("reading writes nothing, and a slow statement ends with advice", async () => {
  const { run } = await setUp()
  const failure = (statement) =>
    run(
      Effect.flip(
        Effect.scoped(Effect.flatMap(beginReading(describeModel(notes, {}, "q"), 0.2), (read) => read(statement)))
      )
    )
  expect(await failure("SELECT pg_sleep(30)")).toMatchObject({ status: 504, message: expect.stringContaining("index") })
  expect((await failure("DELETE FROM notes")).message).toContain("read-only transaction")
})
