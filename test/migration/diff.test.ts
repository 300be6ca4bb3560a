import { sql } from "drizzle-orm"
import * as t from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import { expect, test } from "vitest"
import { compare } from "../../src/migration/diff/compare.ts"
import { openPool } from "../../src/postgres/pool.ts"
import { runScoped, testDatabase } from "../support/servers.ts"

// Read without the differ's own reader. The order of columns is left out: one that is added again comes last.
const CATALOG = `
  WITH ns AS (SELECT oid, nspname FROM pg_namespace WHERE nspname !~ '^(pg_|information_schema)'),
    rel AS (SELECT * FROM pg_class WHERE relnamespace IN (SELECT oid FROM ns))
  SELECT nspname::text AS line FROM ns
  UNION ALL SELECT concat_ws(' ', rel.oid::regclass, attname, format_type(atttypid, atttypmod), attnotnull, attidentity,
    attgenerated, pg_get_expr(adbin, adrelid)) FROM rel JOIN pg_attribute ON attrelid = rel.oid
    LEFT JOIN pg_attrdef ON adrelid = attrelid AND adnum = attnum WHERE attnum > 0 AND NOT attisdropped AND relkind <> 'i'
  UNION ALL SELECT conname || pg_get_constraintdef(oid) FROM pg_constraint WHERE conrelid IN (SELECT oid FROM rel)
  UNION ALL SELECT concat(oid::regclass, relkind, reloptions, pg_get_indexdef(oid), pg_get_viewdef(oid)) FROM rel
  UNION ALL SELECT concat_ws(' ', sequencename, data_type, start_value, max_value, increment_by) FROM pg_sequences
  UNION ALL SELECT enumtypid::regtype || string_agg(enumlabel, ',' ORDER BY enumsortorder) FROM pg_enum GROUP BY enumtypid
  ORDER BY 1`

const setUp = async (ddl?: string, otherHistories: Array<Array<string>> = []) => {
  const { config, query } = await testDatabase(ddl)
  const pool = await runScoped(openPool(config, 1))
  const history: Array<string> = []
  const diff = (models: Array<object>, renames: Array<string> = []) =>
    Effect.runPromise(
      compare({ pool }, { models: Object.fromEntries(models.entries()), renames, history, otherHistories })
    )
  // Several statements in one query are one transaction.
  const run = (statements: ReadonlyArray<string>) => query(statements.join(";\n"))
  /** Goes up, down and up again. */
  const migrate = async (models: Array<object>, renames: Array<string> = []) => {
    const before = await query(CATALOG)
    const difference = await diff(models, renames)
    await run(difference.up)
    await run(difference.down)
    expect(await query(CATALOG)).toEqual(before)
    await run(difference.up)
    history.push(difference.up.join(";\n"))
    expect((await diff(models)).up).toEqual([])
    return difference
  }
  return { query, diff, run, migrate, history }
}

test("every kind of object is created, and dropped only as a reported loss", async () => {
  const { migrate, query } = await setUp("CREATE TABLE theirs (id int PRIMARY KEY); INSERT INTO theirs VALUES (1)")
  const theirs = t.pgTable("theirs", { id: t.integer() })
  const shop = t.pgSchema("My Shop")
  const mood = shop.enum("mood", ["ok", "it's"])
  const numbers = shop.sequence("numbers", { startWith: 10, increment: 5 })
  const users = shop.table(
    "user",
    {
      id: t.integer().primaryKey().generatedAlwaysAsIdentity({ startWith: 100 }),
      mood: mood().default("it's"),
      ticket: t.integer().default(sql`nextval('"My Shop".numbers')`),
      code: t.varchar("Code", { length: 3 }).unique(),
      other: t.integer().references(() => theirs.id)
    },
    (it) => [t.check("known", sql`${it.code} in ('a;b', ${"c"})`), t.index().on(it.mood).where(sql`${it.id} > ${5}`)]
  )
  const orders = t.pgTable("orders", {
    id: t.bigserial({ mode: "number" }).primaryKey(),
    user: t.integer().references(() => users.id, { onDelete: "cascade" }),
    twice: t.integer().generatedAlwaysAs(sql`"user" * 2`)
  })
  const inner = t.pgView("z_inner").as((qb) => qb.select().from(users))
  const outer = t.pgMaterializedView("a_outer", { id: t.integer() }).as(sql`select id from z_inner`)
  expect((await migrate([outer, inner, orders, users, numbers])).losses).toEqual([])
  expect(await query(`INSERT INTO "My Shop"."user" DEFAULT VALUES RETURNING id, mood, ticket`)).toEqual([
    { id: 100, mood: "it's", ticket: 10 }
  ])
  expect((await migrate([])).losses).toEqual(["table orders", "table My Shop.user", 'sequence "My Shop".numbers'])
  expect(await query("SELECT * FROM theirs")).toEqual([{ id: 1 }])
})

test("index names that share their first 63 bytes are an early error, and one long name is stable", async () => {
  const { diff, migrate } = await setUp()
  const table = (...ends: Array<string>) =>
    t.pgTable("t", { a: t.integer() }, (it) => ends.map((end) => t.index("i".repeat(63) + end).on(it.a)))
  await expect(diff([table("1", "2")])).rejects.toThrow(/first 63 bytes/)
  await migrate([table("1")])
})

test("a column that changes name, type and nullability is a loss without a hint, and keeps its data with one", async () => {
  const { diff, migrate, query } = await setUp("CREATE TABLE t (a int); INSERT INTO t VALUES (7)")
  const models = [t.pgTable("t", { b: t.bigint({ mode: "number" }).notNull() })]
  expect((await diff(models)).losses).toEqual(["column t.a. If it was renamed: --rename t.a=b"])
  await expect(diff(models, ["t.x=b"])).rejects.toThrow("--rename t.x=b fits nothing")
  expect((await migrate(models, ["t.a=b"])).losses).toEqual([])
  expect(await query("SELECT b::int FROM t")).toEqual([{ b: 7 }])
})

test("a renamed table keeps its rows, keys and numbering, also in another schema", async () => {
  const { migrate, query } = await setUp()
  const models = (table: t.PgTableFn<string | undefined>, name: string, column: string) => {
    const parent = table(name, { id: t.serial(column).primaryKey() })
    const child = t.pgTable("child", { parent: t.integer().references(() => parent.id) })
    return [parent, child, t.pgView("v").as((qb) => qb.select().from(parent))]
  }
  await migrate(models(t.pgTable, "a", "id"))
  await query("INSERT INTO a DEFAULT VALUES")
  const { up } = await migrate(models(t.pgTable, "b", "key"), ["a=b", "b.id=key"])
  expect(up.join()).not.toContain("DROP CONSTRAINT")
  await migrate(models(t.pgSchema("s").table, "c", "key"), ["b=s.c"])
  expect(await query("INSERT INTO s.c DEFAULT VALUES; SELECT * FROM v")).toEqual([{ key: 1 }, { key: 2 }])
})

test("text becomes timestamptz by an explicit cast, and one bad value rolls everything back", async () => {
  const { diff, run, migrate, query } = await setUp(
    "CREATE TABLE t (at text); INSERT INTO t VALUES ('2020-01-02T03:04:05Z'), ('soonish')"
  )
  const models = [t.pgTable("t", { at: t.timestamp({ withTimezone: true }) }), t.pgEnum("early", ["a"])]
  const [before, { up }] = [await query(CATALOG), await diff(models)]
  expect(up[1]).toContain("USING at::timestamp with time zone")
  await expect(run(up)).rejects.toThrow(/soonish/)
  expect(await query(CATALOG)).toEqual(before)
  await query("DELETE FROM t WHERE at = 'soonish'")
  await migrate(models)
  expect(await query("SELECT * FROM t")).toEqual([{ at: new Date("2020-01-02T03:04:05Z") }])
})

test.each([
  ["text", "abc  ", "abc", t.varchar({ length: 3 })],
  ["numeric", "1.5", "2", t.integer()],
  ["text", "1.234", "1.23", t.numeric({ precision: 5, scale: 2 })],
  ["timestamp", "2020-01-02 03:00", "2020-01-02", t.date()],
  ["text[]", "{abcd}", "{abc}", t.varchar({ length: 3 }).array()]
])("a change of type from %s refuses to cut %j", async (type, bad, good, column) => {
  const { diff, run, migrate, query } = await setUp(`CREATE TABLE t (a ${type}); INSERT INTO t VALUES ('${bad}')`)
  const models = [t.pgTable("t", { a: column })]
  await expect(run((await diff(models)).up)).rejects.toThrow(/would cut or round/)
  await query("UPDATE t SET a = $1", [good])
  await migrate(models)
})

test("defaults are stored as the models have them, and changing one is one alteration", async () => {
  const { migrate, query } = await setUp()
  const values = {
    a: "a\\b",
    b: "it's",
    c: -1,
    d: {},
    e: [],
    f: { "it's": "a\\b" },
    g: ['a"b', "it's", "c\\d"],
    h: "x"
  }
  const table = (clock: string) =>
    t.pgTable("t", {
      a: t.text().default(values.a),
      b: t.text().default(values.b),
      c: t.integer().default(values.c),
      d: t.jsonb().default(values.d),
      e: t.text().array().default(values.e),
      f: t.jsonb().default(values.f),
      g: t.text().array().default(values.g),
      h: t.jsonb().default(values.h),
      at: t.timestamp().default(sql.raw(clock))
    })
  await migrate([table("now()")])
  expect(await query("INSERT INTO t DEFAULT VALUES RETURNING a, b, c, d, e, f, g, h")).toEqual([values])
  const { up } = await migrate([table("clock_timestamp()")])
  expect(up).toEqual(["ALTER TABLE t ALTER COLUMN at SET DEFAULT clock_timestamp()"])
})

test("an enum gains values in place, and is replaced only where that cannot work", async () => {
  const { migrate, query } = await setUp()
  const models = (values: [string, ...Array<string>], usual: string) => {
    const kind = t.pgEnum("kind", values)
    const table = t.pgTable("t", { a: kind().default(usual), all: kind().array() }, (it) => [
      t.index("i").on(it.a).where(sql`${it.a} <> 'b'`)
    ])
    return [table, t.pgView("v").as((qb) => qb.select().from(table))]
  }
  await migrate(models(["b"], "b"))
  await query("INSERT INTO t VALUES ('b', '{b}')")
  const { up } = await migrate(models(["a", "b", "c"], "b"))
  expect(up).toEqual(["ALTER TYPE kind ADD VALUE 'a' BEFORE 'b'", "ALTER TYPE kind ADD VALUE 'c'"])
  await migrate(models(["a", "b", "c", "d"], "d"))
  expect(await query("SELECT * FROM v")).toEqual([{ a: "b", all: "{b}" }])
})

test("views, their indexes, generated columns and foreign keys are made again around a change of type", async () => {
  const { migrate, query } = await setUp()
  const models = (type: () => t.PgColumnBuilder) => {
    const parent = t.pgTable(
      "p",
      { id: type().primaryKey(), n: t.boolean().generatedAlwaysAs(sql`id is null`) },
      (it) => [t.index("on_n").on(it.n)]
    )
    return [
      parent,
      t.pgTable("c", { p: type().references(() => parent.id) }),
      t.pgView("v", {}).as(sql`select id from p`),
      t.pgMaterializedView("m", {}).as(sql`select id from v`)
    ]
  }
  await migrate(models(t.text))
  await query("INSERT INTO p VALUES ('5'); INSERT INTO c VALUES ('5'); CREATE UNIQUE INDEX m_id ON m (id)")
  expect((await migrate(models(t.integer))).losses).toEqual([])
  expect(await query("REFRESH MATERIALIZED VIEW CONCURRENTLY m; SELECT * FROM m")).toEqual([{ id: 5 }])
})

test("numbering goes on after the existing rows when a column becomes serial or identity", async () => {
  const { migrate, query } = await setUp("CREATE TABLE t (id int NOT NULL); INSERT INTO t VALUES (4)")
  const columns = [
    t.serial(),
    t.bigserial({ mode: "number" }),
    t.integer().generatedByDefaultAsIdentity(),
    t.bigint({ mode: "number" }).generatedAlwaysAsIdentity()
  ]
  for (const [at, id] of columns.entries()) {
    await migrate([t.pgTable("t", { id })])
    expect(await query("INSERT INTO t DEFAULT VALUES RETURNING id::int")).toEqual([{ id: 5 + at }])
  }
})

test("models that name the constraints of an existing table give no difference", async () => {
  const { diff } = await setUp(`
    CREATE TABLE t (id int GENERATED ALWAYS AS IDENTITY CONSTRAINT pk_t PRIMARY KEY, n bigint DEFAULT 0,
      code varchar(3) CONSTRAINT uq_t UNIQUE CONSTRAINT ck_t CHECK (code IN ('a', 'b')))`)
  const table = t.pgTable(
    "t",
    {
      id: t.integer().generatedAlwaysAsIdentity(),
      n: t.bigint({ mode: "number" }).default(0),
      code: t.varchar({ length: 3 }).unique("uq_t")
    },
    (it) => [t.primaryKey({ name: "pk_t", columns: [it.id] }), t.check("ck_t", sql`code in ('a', 'b')`)]
  )
  expect(await diff([table])).toEqual({ up: [], down: [], losses: [] })
})

test("what another handler made, what is disowned and an existing view are left alone", async () => {
  const theirs = "CREATE TABLE theirs (a int, b int);"
  const ours = "CREATE TABLE archive (a int); CREATE VIEW v AS SELECT 1; CREATE TABLE IF NOT EXISTS public.Old (a int);"
  const { diff, history } = await setUp(`${theirs} ${ours} CREATE TABLE stray ()`, [[theirs]])
  history.push(ours, "-- disown: archive\n-- CREATE TABLE stray\nSELECT 'CREATE TABLE stray'")
  const { up } = await diff([t.pgTable("theirs", { a: t.integer() }), t.pgView("v", {}).existing()])
  expect(up).toEqual(["DROP TABLE old"])
})
