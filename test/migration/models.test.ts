import { sql } from "drizzle-orm"
import { integer, pgEnum, pgMaterializedView, pgTable, pgView } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import { expect, test } from "vitest"
import { createMissing, dropOwned, refreshViews } from "../../src/migration/models.ts"
import { openPool } from "../../src/postgres/pool.ts"
import { Catalog } from "../../src/table/catalog.ts"
import { runScoped, testDatabase } from "../support/servers.ts"

const mood = pgEnum("mood", ["sad"])
const view = (name: string, from: string) => pgMaterializedView(name, { n: integer() }).as(sql.raw(`TABLE ${from}`))
const models = [
  view("upper", "middle"),
  pgView("middle", { n: integer() }).as(sql`TABLE lower`),
  view("lower", "t"),
  pgTable("t", { n: integer() }),
  pgTable('odd"name', { n: integer() }),
  view("absent", "t")
]
const ddl = `CREATE TABLE t (n int); CREATE MATERIALIZED VIEW lower AS TABLE t; CREATE VIEW middle AS TABLE lower;
  CREATE MATERIALIZED VIEW upper AS TABLE middle; CREATE TABLE "odd""name" (); INSERT INTO t VALUES (1);`

const setUp = async (more: string) => {
  const { config, query } = await testDatabase(ddl + more)
  return { query, server: { pool: await runScoped(openPool(config, 2)), catalog: new Catalog() } }
}

test("views refresh after those that they read, and a missing one is skipped", async () => {
  const { server, query } = await setUp("")
  await Effect.runPromise(refreshViews(server, models))
  expect(await query("TABLE upper")).toEqual([{ n: 1 }])
})

test("dropping stops at somebody else's view, and otherwise takes only the models", async () => {
  const { server, query } = await setUp("CREATE VIEW theirs AS TABLE t; CREATE TABLE other ()")
  const drop = () => Effect.runPromise(dropOwned(server, { models, files: [], queues: [] }))
  await expect(drop()).rejects.toThrow(/view theirs depends on table t\nNothing was changed/)
  await query("TABLE upper; DROP VIEW theirs")
  await drop()
  expect(await query("SELECT relname FROM pg_class WHERE relnamespace = 'public'::regnamespace")).toEqual([
    { relname: "other" }
  ])
})

test("only what is missing is created", async () => {
  const { server } = await setUp("CREATE TYPE mood AS ENUM ('sad')")
  const some = [pgTable("t", { n: integer() }), pgTable("u", { mood: mood() })]
  expect(await Effect.runPromise(createMissing(server, some))).toMatchObject([{ name: '"u"' }])
  expect(await Effect.runPromise(createMissing(server, some))).toEqual([])
})
