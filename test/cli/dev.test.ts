import { mkdirSync, readFileSync, statSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { Redis } from "ioredis"
import pg from "pg"
import { expect, onTestFinished, test } from "vitest"
import { client } from "../console/http-client.ts"
import { millrace, project } from "../support/cli.ts"
import { testDatabase, testRedis } from "../support/servers.ts"
import { until } from "../support/wait.ts"

const handler = (column = "") => `
  import { integer, pgTable, text } from "drizzle-orm/pg-core"
  import { Effect } from "effect"
  import { Handler, Payload, Tx } from "millrace"
  const notes = pgTable("notes", { body: text().notNull(), ${column} })
  export default Handler.make({
    models: { notes },
    payload: Payload.text,
    process: (text) =>
      Effect.flatMap(Effect.promise(() => import("../lib/shape.ts")), ({ shape }) =>
        Tx.add(notes, { body: shape(text), size: text.length }))
  })`

const migration = (id: string, parent: string, up: string) =>
  `-- id: ${id}\n-- parents: ${parent}\n-- migrate:up\n${up}\n-- migrate:down\n`

const files = {
  "millrace.toml": 'queues.notes.handler = "./notes"\n',
  "notes/index.ts": handler(),
  "notes/migrations/1.sql": migration("one", "", "CREATE TABLE notes (body text NOT NULL);"),
  "lib/shape.ts": "export const shape = (text: string) => text"
}

const start = (cwd: string, args: Array<string>, env = {}) => {
  const command = millrace(args, { cwd, env })
  let seen = 0
  /** Waits for more output, after what the last call found. */
  const says = async (pattern: RegExp) => {
    const found = await until(() => pattern.exec(command.output().slice(seen)), `${pattern}`)
    seen += found.index + found[0].length
    return found
  }
  return { ...command, says, write: (name: string, text: string) => writeFileSync(join(cwd, name), text) }
}

const finished = async (cwd: string, args: Array<string>, input?: string) => {
  const command = millrace(args, { cwd, input })
  return { code: (await command.exited).code, output: command.output() }
}

const rowsAt = async (url: string) => {
  const db = new pg.Client(url)
  await db.connect()
  return (await db.query("SELECT * FROM notes ORDER BY body").finally(() => db.end())).rows
}

test("dev serves a project from its own folder, follows a new column, and has its data after a restart", async () => {
  const cwd = project(files)
  const dev = start(cwd, ["dev", "--port", "0"])
  const [, redisUrl, databaseUrl] = await dev.says(/Redis +(\S+)\nPostgreSQL +(\S+)/)
  await dev.says(/echo 'RECORD' \| npx millrace push notes/)
  const link = new URL((await dev.says(/works once: (\S+)/))[1])
  await dev.says(/Applied .*1\.sql/)
  expect((await finished(cwd, ["push", "notes"], "first\n")).code).toBe(0)
  await until(async () => (await rowsAt(databaseUrl)).length === 1)
  expect(statSync(join(cwd, ".millrace/servers.json")).mode & 0o077).toBe(0)
  expect(readFileSync(join(cwd, ".millrace/.gitignore"), "utf8")).toBe("*\n")

  const second = finished(cwd, ["dev", "--port", "0"])
  dev.write("notes/index.ts", handler("size: integer()"))
  await dev.says(/Reloading, since notes\/index\.ts changed.*Processing notes/s)
  expect(await second).toEqual({ code: 1, output: expect.stringContaining(`already running in this project`) })
  const browser = client(link.origin)
  expect((await browser.ask(link.pathname + link.search)).status).toBe(303)
  await client(link.origin).signIn()
  const secondLink = new URL((await dev.says(/works once: (\S+)/))[1])
  const leaver = client(link.origin)
  await leaver.ask(secondLink.pathname + secondLink.search)
  const oldCookies = new Map(leaver.cookies)
  expect((await leaver.post("/sign-out", { _csrf: await leaver.tokenOf("/") })).status).toBe(303)
  const redis = new Redis(redisUrl).on("error", () => {})
  onTestFinished(() => redis.disconnect())
  await redis.lpush("notes", "second")
  await dev.says(/column "size" .*make-migration/)

  expect((await finished(cwd, ["make-migration", "notes"])).output).toContain("millrace dev will apply it")
  await until(async () => (await rowsAt(databaseUrl)).length === 2)
  const rows = [
    { body: "first", size: null },
    { body: "second", size: 6 }
  ]
  expect(await rowsAt(databaseUrl)).toEqual(rows)
  // The same port and sign-in, and the link stays spent.
  expect((await client(link.origin, {}, browser.cookies).ask("/data/notes")).body).toContain("second")
  expect((await client(link.origin).ask(link.pathname + link.search)).status).toBe(401)
  expect((await client(link.origin, {}, oldCookies).ask("/data/notes")).status).toBe(303)

  await redis.lpush("elsewhere", "kept")
  dev.killGroup("SIGINT")
  expect(await dev.exited).toEqual({ code: 0, signal: null })
  await expect(rowsAt(databaseUrl)).rejects.toThrow("ECONNREFUSED")
  expect((await finished(cwd, ["print-config"])).output).toContain("`millrace dev`, which is not running")

  const again = start(cwd, ["dev", "--port", "0"])
  const [, redisAgain, databaseAgain] = await again.says(/Redis +(\S+)\nPostgreSQL +(\S+)/)
  expect(await rowsAt(databaseAgain)).toEqual(rows)
  const reopened = new Redis(redisAgain)
  expect(await reopened.lpop("elsewhere").finally(() => reopened.disconnect())).toBe("kept")
  again.kill()
  expect(await again.exited).toEqual({ code: 0, signal: null })
}, 240_000)

test("dev uses the servers that are named, and waits out a migration that fails or is still empty", async () => {
  const [db, redis] = await Promise.all([testDatabase(), testRedis()])
  const cwd = project({
    ...files,
    "millrace.toml": `redis.url = "${redis.url}"\n${files["millrace.toml"]}`,
    "notes/migrations/2.sql": migration("two", "one", "ALTER TABLE nothing ADD size int;"),
    "notes/migrations/3.sql": migration("three", "two", "")
  })
  await redis.client.lpush("notes", "patient")
  const dev = start(cwd, ["dev", "--port", "0"], { DATABASE_URL: db.url })
  const [, address] = await dev.says(/The console is at (\S+)/)
  await dev.says(/3\.sql has no statements yet.*"nothing" does not exist.*Records wait/s)
  expect((await client(address).ask("/sign-in")).status).toBe(200)
  expect(await redis.client.llen("notes")).toBe(1)

  dev.write("notes/migrations/2.sql", migration("two", "one", "ALTER TABLE notes ADD size int;"))
  await until(async () => (await db.query("TABLE notes")).length === 1)
  expect(await db.query("SELECT id FROM millrace.migrations ORDER BY position")).toEqual([{ id: "one" }, { id: "two" }])
  expect(statSync(join(cwd, ".millrace"), { throwIfNoEntry: false })).toBeUndefined()
})

test("run --reload shows each kind of mistake and waits, and no record suffers for it", async () => {
  const [db, redis] = await Promise.all([testDatabase("CREATE TABLE notes (body text NOT NULL)"), testRedis()])
  const config = `redis.url = "${redis.url}"\npostgresql.url = "${db.url}"\nmain.number_of_workers = 1\n`
  const cwd = project({ ...files, "millrace.toml": `${config}${files["millrace.toml"]}`, "notes/index.ts": "const (" })
  const stored = (count: number) => until(async () => (await db.query("TABLE notes")).length === count)
  await redis.client.lpush("notes", "a")
  const run = start(cwd, ["run", "--reload"])
  await run.says(/syntax error.*index\.ts:1.*Records wait/s)
  run.write("notes/index.ts", "process.exit(0)")
  await run.says(/ended unexpectedly \(exit code 0\)/)
  run.write("notes/index.ts", handler())
  await stored(1)

  // Only `process` imports this file, so loading the handler would not show the error.
  run.write("lib/shape.ts", "export const shape = (")
  await run.says(/lib\/shape\.ts: syntax error at line 1/)
  await redis.client.lpush("notes", "b")
  run.write("millrace.toml", "[queues")
  await run.says(/invalid TOML at line 1/)
  mkdirSync(join(cwd, "lib/case"))
  run.write("lib/case/index.ts", "export const upper = (text: string) => text.toUpperCase()")
  run.write("lib/shape.ts", 'export { upper as shape } from "./case"')
  run.write("millrace.toml", `${config}${files["millrace.toml"]}`)
  await stored(2)
  expect(await db.query("SELECT body FROM notes ORDER BY 1")).toEqual([{ body: "B" }, { body: "a" }])
  expect(await redis.client.exists("errors-notes")).toBe(0)
  expect(run.output().match(/invalid TOML/g)).toHaveLength(1)

  // Its output closes only when the generation and its worker have ended too.
  run.kill("SIGKILL")
  expect((await run.exited).signal).toBe("SIGKILL")
}, 240_000)

test("dev outside a project names init, and run --reload fails as run does without its server", async () => {
  const [db, redis] = await Promise.all([testDatabase(), testRedis()])
  const urls = `redis.url = "${redis.url.replace(/\/\/:\w+/, "//:wrong")}"\npostgresql.url = "${db.url}"\n`
  const [outside, refused] = await Promise.all([
    finished(project(), ["dev"]),
    finished(project({ ...files, "millrace.toml": urls + files["millrace.toml"] }), ["run", "--reload"])
  ])
  expect(outside).toEqual({ code: 255, output: expect.stringContaining("millrace init DIR") })
  expect(refused).toEqual({ code: 253, output: expect.stringContaining("Redis") })
})
