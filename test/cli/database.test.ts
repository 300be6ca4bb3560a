import { expect, test } from "vitest"
import { millrace, project } from "../support/cli.ts"
import { testDatabase } from "../support/servers.ts"

const files = {
  "millrace.toml": '[queues.q]\nhandler = "./h"',
  "h/index.ts": `import { integer, pgSchema } from "drizzle-orm/pg-core"
    import { Handler, Tx } from "millrace"
    export const items = pgSchema("shop").table("items", { n: integer() })
    export default Handler.make({ models: { items }, process: () => Tx.add(items, {}) })`,
  "h/migrations/a.sql": "-- id: a\n-- migrate:up\nCREATE SCHEMA shop;\nCREATE TABLE shop.items (n int)",
  "h/migrations/b.ts": `import { Migration, Tx } from "millrace"
    import { items } from "../index.ts"
    export default Migration.make({ id: "b", parents: ["a"], up: Tx.add(items, { n: 7 }) })`
}

const run = async (cwd: string, url: string, ...args: Array<string>) => {
  const command = millrace(args, { cwd, env: { DATABASE_URL: url } })
  return { code: (await command.exited).code, output: command.stdout(), errors: command.stderr() }
}

test("migratedb rebuilds what initdb made and dropdb dropped, and --sql changes nothing", async () => {
  const { url, query } = await testDatabase()
  const cwd = project(files)
  expect((await run(cwd, url, "migratedb", "--sql")).output).toMatch(
    /^BEGIN;.*CREATE SCHEMA shop;.*script.*COMMIT;\n$/s
  )
  expect(await query("SELECT FROM pg_namespace WHERE nspname IN ('shop', 'millrace')")).toEqual([])
  expect(await run(cwd, url, "initdb")).toMatchObject({ code: 0 })
  await query("INSERT INTO millrace.dedupe SELECT md5(q)::uuid, q, now() FROM unnest('{q,other}'::text[]) q")
  expect(await run(cwd, url, "dropdb")).toMatchObject({ code: 0, output: 'Dropped table "shop"."items"\n' })
  expect(await query("SELECT queue FROM millrace.dedupe")).toEqual([{ queue: "other" }])
  expect(await run(cwd, url, "migratedb")).toMatchObject({ code: 0 })
  expect(await query("TABLE shop.items")).toEqual([{ n: 7 }])
})

test("a database that cannot be opened exits 1, unless no handler has migrations", async () => {
  const url = `${(await testDatabase()).url}_absent`
  const bare = project({ "millrace.toml": files["millrace.toml"], "h/index.ts": files["h/index.ts"] })
  expect(await Promise.all([run(project(files), url, "migratedb"), run(bare, url, "migratedb")])).toMatchObject([
    { code: 1, errors: expect.stringContaining("Cannot connect to PostgreSQL") },
    { code: 0, output: "No configured handler has migrations\n" }
  ])
})

test("an afterAdopt that fails is a warning, and the adoption stands", async () => {
  const { url, query } = await testDatabase()
  const cwd = project({
    "millrace.toml": files["millrace.toml"],
    "h/index.ts": `import * as Effect from "effect/Effect"
      import { Handler } from "millrace"
      export default Handler.make({ process: () => Effect.void, afterAdopt: Effect.fail(new Error("no report")) })`,
    "h/migrations/a.sql": "-- id: a\n-- migrate:adopt\nSELECT true;\n-- migrate:up\nCREATE TABLE items (n int)"
  })
  const { code, errors } = await run(cwd, url, "initdb")
  expect([code, errors]).toEqual([0, expect.stringMatching(/WARN.*queue "q".*`afterAdopt` failed: no report/)])
  expect(await query("SELECT id, adopted FROM millrace.migrations")).toEqual([{ id: "a", adopted: true }])
})
