import { readFileSync, statSync } from "node:fs"
import { join } from "node:path"
import { Redis } from "ioredis"
import { expect, onTestFinished, test } from "vitest"
import { client } from "../console/http-client.ts"
import { millrace, project } from "../support/cli.ts"
import { queryOnce, testDatabase, testRedis } from "../support/servers.ts"
import { until } from "../support/wait.ts"
import { files, handler, start } from "./reloading.ts"

const finished = async (cwd: string, args: Array<string>, input?: string) => {
  const command = millrace(args, { cwd, input })
  return { code: (await command.exited).code, output: command.output() }
}

const rowsAt = (url: string) => queryOnce(url, "SELECT * FROM notes ORDER BY body")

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
