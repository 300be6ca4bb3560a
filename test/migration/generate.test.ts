import { readdirSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { integer, pgTable } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import { expect, test } from "vitest"
import { applyMigrations } from "../../src/migration/apply.ts"
import { formatMigration, readMigrations } from "../../src/migration/file.ts"
import { type Generation, generateMigration } from "../../src/migration/generate.ts"
import { openPool } from "../../src/postgres/pool.ts"
import { databaseLayer } from "../../src/transaction/database.ts"
import { project } from "../support/cli.ts"
import { runScoped, testDatabase } from "../support/servers.ts"

const setUp = async () => {
  const { config, query } = await testDatabase()
  const server = { pool: await runScoped(openPool(config, 2)) }
  const folder = join(project(), "migrations")
  const read = () => Effect.runPromise(readMigrations(folder))
  const defaults = { models: {}, otherFiles: [], description: undefined, renames: [], allowDrop: false }
  const generate = async (options: Partial<Generation>) =>
    Effect.runPromise(
      generateMigration(server, { ...defaults, kind: "changes", folder, files: await read(), ...options })
    )
  const apply = async () => Effect.runPromise(Effect.provide(applyMigrations(await read()), databaseLayer(config)))
  return { query, folder, read, generate, apply }
}

test("a file is written only for a difference, after the pending ones, and drops only when allowed", async () => {
  const { query, folder, read, generate, apply } = await setUp()
  const models = { t: pgTable("t", { a: integer() }) }
  const path = String(await generate({ models, description: "Créer ../t\nDROP" }))
  expect(path).toMatch(/migrations\/\d{14}_\w{4}_creer_t_drop\.sql$/)
  expect(readFileSync(path, "utf8")).toContain("CREATE TABLE t (\n  a integer\n);\n\n-- migrate:down\nDROP TABLE t;\n")
  await expect(generate({ models })).rejects.toThrow(/Pending migrations .* millrace migratedb/)
  await apply()
  expect(await generate({ models })).toBeUndefined()
  await expect(generate({})).rejects.toThrow(/table t\n.*--allow-drop/)
  expect(readdirSync(folder)).toHaveLength(1)

  await query("INSERT INTO t VALUES (1)")
  await generate({ models: { t: pgTable("t", { a: integer().array() }) } })
  await apply()
  expect(await query("SELECT a FROM t")).toEqual([{ a: [1] }])
  await generate({ allowDrop: true })
  await apply()
  expect(await query("SELECT to_regclass('t') AS t")).toEqual([{ t: null }])
  const files = await read()
  expect(files.map(({ parents }) => parents)).toEqual([[], [files[0]?.id], [files[1]?.id]])
})

test("several heads are named, and a merge joins them", async () => {
  const { folder, read, generate, apply } = await setUp()
  await generate({ kind: "empty" })
  expect(await generate({ kind: "merge" })).toBeUndefined()
  const parents = (await read()).map(({ id }) => id)
  for (const id of ["a", "b"])
    writeFileSync(
      join(folder, `${id}.sql`),
      formatMigration({ id, parents, description: id, up: "SELECT 1;", down: "" })
    )
  await expect(generate({})).rejects.toThrow(/2 heads: a, b.*--merge/)
  await generate({ kind: "merge" })
  expect((await read()).at(-1)?.parents).toEqual(["a", "b"])
  await apply()
  expect(await generate({})).toBeUndefined()
})
