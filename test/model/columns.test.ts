import { getTableColumns, sql } from "drizzle-orm"
import { drizzle } from "drizzle-orm/node-postgres"
import * as c from "drizzle-orm/pg-core"
import { Effect, FastCheck as fc } from "effect"
import { Database, retryable, Tx } from "millrace"
import { expect, test } from "vitest"
import { quoteName, quoteTable } from "../../src/model/value.ts"
import { range } from "../support/pipeline.ts"
import { openSession, testDatabase } from "../support/servers.ts"

const setUp = async (ddl: string, options = "") => {
  const db = await testDatabase(ddl)
  const client = await openSession({ config: { ...db.config, options } })
  const layer = Database.layer({ url: options ? `${db.url}?options=${encodeURIComponent(options)}` : db.url })
  return { db, theirs: drizzle(client), run: (effect) => Effect.runPromise(Effect.provide(retryable(effect), layer)) }
}

const awkward = ["\\", "\\N", "\\.", "\t", "\r\n", "'", '"', "{", "}", ",", "NULL", " ", "$1", "é", "😀", "\ufeff", "a"]
const words = fc.array(fc.constantFrom(...awkward), { maxLength: 4 }).map((parts) => parts.join(""))
const int = (bits: number) => fc.integer({ min: -(2 ** (bits - 1)), max: 2 ** (bits - 1) - 1 })
const int64 = fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n })
const instant = fc.date({ min: new Date("0001-01-02"), max: new Date("9999-12-30"), noInvalidDate: true })
const iso = instant.map((date) => date.toISOString().replace("Z", "123Z"))
const json = fc.oneof(words, fc.jsonValue({ maxDepth: 2 }), fc.dictionary(words, fc.array(words, { maxLength: 2 })))
const coordinate = fc.integer({ min: 1, max: 9999 }).map((n) => n / 8)
const bytes = fc.uint8Array().map((it) => Buffer.from(it))
const mac = (minLength: number) =>
  fc.uint8Array({ minLength, maxLength: minLength }).map((it) => Buffer.from(it).toString("hex"))
const mood = c.pgEnum("mood", ["ok", "it's", "a\\b", "NULL", ""])
const level = c.pgEnum("level", { Low: "low", High: "very high" })
const custom = (type: string, toDriver?) => c.customType({ dataType: () => type, toDriver })

type Kind = [make: () => c.PgColumnBuilderBase, values: fc.Arbitrary<unknown>]

const scalars: Record<string, Kind> = {
  smallint: [c.smallint, int(16)],
  integer: [c.integer, int(32)],
  bigintNumber: [() => c.bigint({ mode: "number" }), fc.maxSafeInteger()],
  bigint: [() => c.bigint({ mode: "bigint" }), int64],
  boolean: [c.boolean, fc.boolean()],
  text: [c.text, words],
  varchar: [() => c.varchar({ length: 16 }), words],
  char: [() => c.char({ length: 16 }), words],
  numeric: [
    c.numeric,
    fc.oneof(
      fc.constant("NaN"),
      int64.map((n) => `${n}.0100`)
    )
  ],
  numericNumber: [() => c.numeric({ mode: "number" }), fc.double()],
  numericBigint: [() => c.numeric({ mode: "bigint" }), fc.bigInt()],
  decimal: [() => c.decimal({ precision: 8, scale: 2 }), coordinate.map(String)],
  real: [c.real, fc.float()],
  double: [c.doublePrecision, fc.double()],
  json: [c.json, json],
  jsonb: [c.jsonb, json],
  uuid: [c.uuid, fc.uuid()],
  time: [() => c.time({ precision: 2 }), iso.map((it) => it.slice(11, -1))],
  timetz: [() => c.time({ withTimezone: true }), iso.map((it) => `${it.slice(11, -1)}+05:30`)],
  timestamp: [c.timestamp, instant],
  timestamptz: [() => c.timestamp({ withTimezone: true, precision: 1 }), instant],
  timestampString: [() => c.timestamp({ mode: "string" }), iso],
  timestamptzString: [() => c.timestamp({ mode: "string", withTimezone: true }), iso],
  date: [() => c.date({ mode: "date" }), instant],
  dateString: [c.date, iso.map((it) => it.slice(0, 10))],
  interval: [c.interval, int(16).map((n) => `${n} days 01:02:03.5`)],
  intervalFields: [() => c.interval({ fields: "year to month" }), int(16).map((n) => `${n} months 3 days`)],
  inet: [c.inet, fc.oneof(fc.ipV4(), fc.ipV6())],
  cidr: [c.cidr, fc.ipV4()],
  macaddr: [c.macaddr, mac(6)],
  macaddr8: [c.macaddr8, mac(8)],
  point: [c.point, fc.tuple(coordinate, coordinate)],
  pointXy: [() => c.point({ mode: "xy" }), fc.record({ x: coordinate, y: coordinate })],
  line: [c.line, fc.tuple(coordinate, coordinate, coordinate)],
  lineAbc: [() => c.line({ mode: "abc" }), fc.record({ a: coordinate, b: coordinate, c: coordinate })],
  bit: [() => c.bit({ dimensions: 4 }), fc.constantFrom("0000", "1010")],
  enum: [mood, fc.constantFrom(...mood.enumValues)],
  objectEnum: [level, fc.constantFrom(...level.enumValues)],
  range: [custom("int4range", (n) => `[${n},${n + 5})`), int(16)]
}

const list = (values, length?: number) =>
  fc.array(fc.option(values), { minLength: length ?? 0, maxLength: length ?? 3 })
const eachScalar = (suffix: string, wrap: (make, values) => Kind) =>
  Object.fromEntries(Object.entries(scalars).map(([key, kind]) => [key + suffix, wrap(...kind)]))

const plain: Record<string, Kind> = {
  ...scalars,
  ...eachScalar("List", (make, values) => [() => make().array(), list(values)]),
  ...eachScalar("Grid", (make, values) => [() => make().array().array(), fc.array(list(values, 2), { maxLength: 2 })]),
  bytea: [custom("bytea"), bytes],
  byteaView: [custom("bytea"), bytes.map((it) => new Uint8Array(it).subarray(1))],
  bytesAsText: [custom("text", (text) => Buffer.from(text)), words],
  customObject: [custom("jsonb"), fc.dictionary(words, words)],
  customList: [custom("text[]"), list(words)],
  customInstant: [custom("timestamptz"), fc.date({ min: new Date(-1e14), max: new Date(1e15), noInvalidDate: true })],
  oddName: [() => c.text("a b, 'c' \\ Ü.$1"), words],
  longName: [() => c.text("é".repeat(40)), words],
  keyword: [() => c.text("select"), words],
  defaultFn: [() => c.text().$defaultFn(() => "made\t"), words],
  onUpdate: [() => c.text().$onUpdate(() => "touched"), words]
}

/** The server fills these in, so COPY can take them only if all rows give them, or none. Each has its own DDL. */
const filled: Record<string, [...Kind, ddl: string]> = {
  serial: [c.serial, int(32), "serial"],
  smallserial: [c.smallserial, int(16), "smallserial"],
  bigserial: [() => c.bigserial({ mode: "bigint" }), int64, "bigserial"],
  bigserialNumber: [() => c.bigserial({ mode: "number" }), int(32), "bigserial"],
  identity: [() => c.integer().generatedByDefaultAsIdentity(), int(32), "int GENERATED BY DEFAULT AS IDENTITY"],
  default: [() => c.integer().default(7), fc.option(int(32)), "int DEFAULT 7"],
  domain: [custom("nine"), fc.option(int(32)), "nine"],
  defaultAndUpdate: [
    () =>
      c
        .integer()
        .default(7)
        .$onUpdate(() => 8),
    int(32),
    "int DEFAULT 7"
  ]
}

const expressions: Record<string, Kind> = {
  expression: [
    c.text,
    fc.oneof(
      words,
      words.map((it) => sql`upper(${it}) || ${1}`)
    )
  ],
  subquery: [c.integer, int(16).map((n) => sql`(SELECT ${n}::int + 1)`)],
  sqlDefaultFn: [() => c.text().$defaultFn(() => sql`lower('A')`), words],
  sqlOnUpdate: [() => c.text().$onUpdate(() => sql`lower('B')`), words],
  sqlCustom: [custom("text", (text) => sql`reverse(${text})`), words]
}

const mapValues = (object, f) => Object.fromEntries(Object.entries(object).map(([key, it]) => [key, f(it, key)]))

/** Two tables alike: one for Millrace to write, and one for Drizzle. */
const twins = async (kinds: Record<string, Kind>) => {
  const [ours, twin] = ["Our table", "twin"].map((name) =>
    c.pgSchema("Other schema").table(name, {
      id: c.integer().primaryKey(),
      ...mapValues({ ...kinds, ...filled }, ([make]) => make()),
      always: c.integer().generatedAlwaysAsIdentity(),
      doubled: c.integer().generatedAlwaysAs(sql`id * 2`)
    })
  )
  const types = {
    ...mapValues(filled, (it) => it[2]),
    id: "int PRIMARY KEY",
    always: "int GENERATED ALWAYS AS IDENTITY",
    doubled: "int GENERATED ALWAYS AS (id * 2) STORED"
  }
  const columns = Object.entries(getTableColumns(ours))
  const definitions = columns.map(([key, it]) => `${quoteName(it.name)} ${types[key] ?? it.getSQLType()}`)
  const test = await setUp(`
    CREATE SCHEMA "Other schema"; CREATE DOMAIN nine AS int DEFAULT 9;
    CREATE TYPE mood AS ENUM ('ok', 'it''s', 'a\\b', 'NULL', ''); CREATE TYPE level AS ENUM ('low', 'very high');
    CREATE TABLE ${quoteTable(ours)} (${definitions}, via text DEFAULT left(current_query(), 4));
    CREATE TABLE ${quoteTable(twin)} (${definitions})`)
  const texts = columns.map(([key, it]) => `${quoteName(it.name)}::text AS "${key}"`)
  const stored = (table) => test.db.query(`SELECT ${texts} FROM ${quoteTable(table)} t ORDER BY t.id`)
  return { ...test, ours, twin, expectSame: async () => expect(await stored(ours)).toEqual(await stored(twin)) }
}

const sample = (kinds, seed: number, numRuns: number, given: "all" | "none" | "some") => {
  const absent = (values) => fc.option(values, { nil: undefined })
  const row = fc.record({
    ...mapValues(kinds, ([, values]) => absent(fc.option(values))),
    ...(given !== "none" && mapValues(filled, ([, values]) => (given === "all" ? values : absent(values))))
  })
  return fc.sample(row, { seed, numRuns })
}

test.each([
  ["by COPY, leaving out every default", plain, 40, "none", "COPY"],
  ["by COPY, overriding every default", plain, 40, "all", "COPY"],
  ["by INSERT, for a few rows", plain, 7, "none", "INSE"],
  ["by INSERT, where only some rows take a default", plain, 40, "some", "INSE"],
  ["by INSERT, for SQL values", expressions, 40, "none", "INSE"]
] as const)("Tx.add stores what Drizzle stores: %s", async (name, kinds, count, given, via) => {
  const { db, run, theirs, ours, twin, expectSame } = await twins(kinds)
  const rows = sample(kinds, name.length, count, given).map((row, id) => ({ ...row, id }))
  // No row has a value for the identity, but PostgreSQL 13 refuses even DEFAULT in several rows.
  await theirs.insert(twin).overridingSystemValue().values(rows)
  await run(Tx.add(ours, rows))
  await expectSame()
  expect(await db.query(`SELECT via, count(*)::int FROM ${quoteTable(ours)} GROUP BY 1`)).toEqual([{ via, count }])
})

test.each([
  ["values", plain],
  ["SQL", expressions]
])("Tx.upsert of %s stores what Drizzle stores, with and without `set`", async (_, kinds) => {
  const { run, theirs, ours, twin, expectSame } = await twins(kinds)
  const sets = sample(kinds, 2, 24, "some")
  const writes = sample(kinds, 1, 24, "some").map((row, i) => ({
    row: { ...row, id: i % 8 },
    set: i % 3 === 0 ? sets[i] : undefined
  }))
  for (const { row, set } of writes) {
    await theirs
      .insert(twin)
      .values(row)
      .onConflictDoUpdate({ target: twin.id, set: set ?? row })
  }
  await run(Effect.forEach(writes, ({ row, set }) => Tx.upsert(ours, row, { target: ours.id, set })))
  await expectSame()
})

test("arrays keep what Drizzle would garble or refuse: bytes, and big integers in JSON", async () => {
  const { db, run } = await setUp("CREATE TABLE t (b bytea[], j jsonb[], n int8[])")
  const t = c.pgTable("t", {
    b: custom("bytea")().array(),
    j: c.jsonb().array(),
    n: c.bigint({ mode: "number" }).array()
  })
  const row = { b: [Buffer.from([0xff, 0, 0x2c]), null], j: [[2n ** 64n]] }
  await run(Tx.add(t, row))
  expect(await db.query("SELECT b, j[1]::text FROM t")).toEqual([{ b: row.b, j: "[18446744073709551616]" }])
  await expect(run(Tx.add(t, { n: [1, 2 ** 60] }))).rejects.toThrow(/column "n".*not an exact integer/)
})

// Drizzle sends a parameter, which the server reads as seconds and then cuts to zero.
test("a bare number in an interval with fields counts in the last field, as in plain SQL", async () => {
  const { db, run } = await setUp("CREATE TABLE t (span interval year to month)")
  const t = c.pgTable("t", { span: c.interval({ fields: "year to month" }) })
  for (const count of [1, 8]) await run(Tx.add(t, Array(count).fill({ span: "14" })))
  expect(await db.query("SELECT span::text, count(*)::int FROM t GROUP BY 1")).toEqual([
    { span: "1 year 2 mons", count: 9 }
  ])
})

test("two models of one table can each name their columns in SQL, and names may hold quotes", async () => {
  const { db, run } = await setUp(`CREATE TABLE "t""" (id int PRIMARY KEY, a int, b int, "c""" int)`)
  const first = c.pgTable('t"', { id: c.integer(), a: c.integer() })
  const second = c.pgTable('t"', { id: c.integer(), b: c.integer(), c: c.integer('c"') })
  await run(
    Tx.add(
      second,
      range(8).map((id) => ({ id, b: 1, c: 5 }))
    )
  )
  await run(Tx.upsert(first, { id: 0 }, { target: first.id, set: { a: sql`${first.id} + 3` } }))
  await run(Tx.upsert(second, { id: 0 }, { target: second.id, set: { b: sql`${second.b} + ${second.c}` } }))
  expect(await db.query(`SELECT * FROM "t""" WHERE id = 0`)).toEqual([{ id: 0, a: 3, b: 6, 'c"': 5 }])
})

const model = (name: string) => c.pgTable(name, { id: c.integer().primaryKey(), n: c.integer().default(7) })
const shape = "(id int PRIMARY KEY, n int NOT NULL DEFAULT 7)"
const rows = range(12).map((id) => ({ id }))

test.each([
  [
    "rules",
    `CREATE TABLE @ ${shape}; CREATE TABLE @_high ${shape};
     CREATE RULE divert AS ON INSERT TO @ WHERE new.id > 5 DO INSTEAD INSERT INTO @_high VALUES (new.id, new.n + 1)`,
    false
  ],
  [
    "partitions",
    `CREATE TABLE @ ${shape} PARTITION BY RANGE (id); CREATE TABLE @_low PARTITION OF @ DEFAULT;
     CREATE TABLE @_high PARTITION OF @ FOR VALUES FROM (6) TO (99)`,
    true
  ],
  ["an updatable view", `CREATE TABLE @_high ${shape}; CREATE VIEW @ AS SELECT * FROM @_high WHERE id <> 3`, true]
])("writes through %s store what Drizzle stores", async (_, ddl, takesUpserts) => {
  const { db, run, theirs } = await setUp(["ours", "twin"].map((name) => ddl.replaceAll("@", name)).join(";"))
  const [ours, twin] = [model("ours"), model("twin")]
  await theirs.insert(twin).values(rows)
  await run(Tx.add(ours, rows))
  for (const id of takesUpserts ? [1, 8, 20] : []) {
    await theirs
      .insert(twin)
      .values({ id, n: 1 })
      .onConflictDoUpdate({ target: twin.id, set: { n: 1 } })
    await run(Tx.upsert(ours, { id, n: 1 }, { target: ours.id }))
  }
  for (const suffix of ["", "_high"]) {
    const expected = await db.query(`SELECT * FROM twin${suffix} ORDER BY id`)
    expect(expected.length).toBeGreaterThan(5)
    expect(await db.query(`SELECT * FROM ours${suffix} ORDER BY id`)).toEqual(expected)
  }
})

test("row-level security lets a role that is not the owner write what its policy allows, and no more", async () => {
  // A built-in role, since roles belong to the whole server.
  const { db, run } = await setUp(
    `CREATE TABLE t ${shape}; ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY small ON t USING (id < 50);
     GRANT ALL ON t TO pg_monitor`,
    "-crole=pg_monitor"
  )
  const t = model("t")
  await run(Effect.zipRight(Tx.add(t, rows), Tx.upsert(t, { id: 0, n: 1 }, { target: t.id })))
  await expect(
    run(
      Tx.add(
        t,
        range(12).map((n) => ({ id: 45 + n }))
      )
    )
  ).rejects.toThrow(/row-level security/)
  expect(await db.query("SELECT * FROM t ORDER BY id")).toEqual(rows.map(({ id }) => ({ id, n: id === 0 ? 1 : 7 })))
})
