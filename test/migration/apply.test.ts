import * as Effect from "effect/Effect"
import { expect, test } from "vitest"
import { applyMigrations } from "../../src/migration/apply.ts"
import { formatMigration, readMigrations } from "../../src/migration/file.ts"
import { databaseLayer } from "../../src/transaction/database.ts"
import { project } from "../support/cli.ts"
import { testDatabase } from "../support/servers.ts"

const file = (id: string, parents: Array<string>, up: string, down = "", transaction = true) => ({
  [`${id}.sql`]: formatMigration({ id, parents, description: id, up, down, transaction })
})
const table = (id: string, ...parents: Array<string>) =>
  file(id, parents, `CREATE TABLE ${id} (n int)`, `DROP TABLE ${id}`)

const setUp = async (ddl?: string) => {
  const { config, query } = await testDatabase(ddl)
  const migrate = (files: Record<string, string>, options?: Parameters<typeof applyMigrations>[1]) =>
    readMigrations(project(files)).pipe(
      Effect.flatMap((all) => applyMigrations(all, options)),
      Effect.map((changes) => changes.map(({ verb, file }) => `${verb} ${file.id}`)),
      Effect.provide(databaseLayer(config)),
      Effect.runPromise
    )
  const tables = async () =>
    (await query("SELECT tablename FROM pg_tables WHERE schemaname = 'public' ORDER BY 1")).map((it) => it.tablename)
  return { migrate, tables, query }
}

test("a failure names its file and line, and changes nothing", async () => {
  const { migrate, tables, query } = await setUp()
  const files = { ...table("a"), ...file("b", ["a"], "SELECT 1;\nSELECT '😀😀',\nx FROM a") }
  await expect(migrate(files)).rejects.toThrow(/b\.sql:8: column "x" does not exist\nNothing was changed/)
  expect([await tables(), await query("TABLE millrace.migrations")]).toEqual([[], []])
})

test("both branches apply and step back, and another handler's history stays", async () => {
  const { migrate, tables } = await setUp()
  const first = { ...table("a"), ...table("c", "a"), ...table("d", "c") }
  const files = { ...first, ...table("b", "a") }
  expect(await migrate(first, { to: "c" })).toEqual(["Applied a", "Applied c"])
  expect(await migrate(files)).toEqual(["Applied b", "Applied d"])
  await migrate(table("other"))
  await expect(migrate(first, { down: 2 })).rejects.toThrow("b: its file is missing")
  expect(await migrate(files, { down: 2, separately: true })).toEqual(["Reverted d", "Reverted b"])
  expect(await migrate(files, { down: 1, to: "a" })).toEqual(["Reverted c"])
  expect(await tables()).toEqual(["a", "other"])
})

test("runs at once apply each migration once, also around CREATE INDEX CONCURRENTLY", async () => {
  const { migrate, query } = await setUp()
  const files = {
    ...table("a"),
    ...file(
      "b",
      ["a"],
      "SELECT pg_sleep(0.3); CREATE INDEX CONCURRENTLY i ON a (n); DROP INDEX CONCURRENTLY i",
      "",
      false
    ),
    ...file("c", ["b"], "INSERT INTO a VALUES (1)")
  }
  const runs = await Promise.all([migrate(files), migrate(files), migrate(files)])
  expect(runs.flat().sort()).toEqual(["Applied a", "Applied b", "Applied c"])
  expect(await query("TABLE a")).toEqual([{ n: 1 }])
})

test("an edited file stops the run until the edit is accepted", async () => {
  const { migrate } = await setUp()
  await migrate(table("a"))
  const files = { ...file("a", [], "CREATE TABLE a (n integer)"), ...table("b", "a") }
  await expect(migrate(files)).rejects.toThrow(/a\.sql was edited.*--accept-edits/s)
  expect(await migrate(files, { acceptEdits: true })).toEqual(["Accepted a", "Applied b"])
  expect(await migrate(files)).toEqual([])
})

test("an adopted migration neither runs nor steps back", async () => {
  const { migrate, tables } = await setUp("CREATE TABLE a ()")
  const adopting = (id: string) => ({
    [`${id}.sql`]: `-- id: ${id}\n-- migrate:adopt\nSELECT to_regclass('${id}') IS NOT NULL\n-- migrate:up\nCREATE TABLE ${id} ()\n-- migrate:down\nDROP TABLE ${id}`
  })
  const files = { ...adopting("a"), ...adopting("b") }
  expect(await migrate(files)).toEqual(["Adopted a", "Applied b"])
  await expect(migrate(files, { down: 2 })).rejects.toThrow("adopted tables that it did not create")
  expect(await tables()).toEqual(["a", "b"])
})

test("a new enum value that a later migration uses is explained, and the fix works", async () => {
  const { migrate } = await setUp("CREATE TYPE mood AS ENUM ('sad')")
  const files = { ...file("a", [], "ALTER TYPE mood ADD VALUE 'glad'"), ...file("b", ["a"], "SELECT 'glad'::mood") }
  await expect(migrate(files)).rejects.toThrow("migratedb --separately")
  expect(await migrate(files, { separately: true })).toEqual(["Applied a", "Applied b"])
})
