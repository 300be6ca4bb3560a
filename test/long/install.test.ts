import { existsSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { expect, onTestFinished, test } from "vitest"
import { client } from "../console/http-client.ts"
import { typeErrors } from "../packaging/consumer.ts"
import { npm, pack, pinVersions, readJson } from "../packaging/npm.ts"
import { node } from "../support/cli.ts"
import { testDatabase, testRedis } from "../support/servers.ts"
import { until } from "../support/wait.ts"

const start = (cwd: string, args: Array<string>, env = {}) =>
  node(["node_modules/.bin/millrace", ...args], { cwd, env })

const finish = async (cwd: string, args: Array<string>, env = {}, code = 0) => {
  const command = start(cwd, args, env)
  expect((await command.exited).code, command.output()).toBe(code)
  return command.output()
}

const signIn = async (command: ReturnType<typeof start>) => {
  const link = new URL((await until(() => /http:\S+token\S+(?=\s)/.exec(command.output()), command.output))[0])
  const browser = client(link.origin)
  await browser.ask(link.pathname + link.search)
  return browser
}

const installTarball = async (folder: string) => {
  const { filename } = await pack("--pack-destination", folder)
  writeFileSync(join(folder, "package.json"), JSON.stringify({ dependencies: { millrace: `file:${filename}` } }))
  pinVersions(folder)
  await npm(folder, "install")
}

const develop = async (app: string) => {
  const dev = start(app, ["dev", "--port", "0"])
  const browser = await signIn(dev)
  await finish(app, ["push", "visits", "samples/visits.jsonl"])
  await until(async () => (await browser.ask("/data/visits")).body.includes("/pricing"), dev.output)
  dev.killGroup("SIGINT")
  expect(await dev.exited).toEqual({ code: 0, signal: null })
}

/** The project's own handler, and a shipped one, whose TypeScript, migrations and pages are under node_modules. */
const produce = async (app: string) => {
  const [db, redis] = await Promise.all([testDatabase(), testRedis()])
  const env = { DATABASE_URL: db.url, REDIS_URL: redis.url }
  const config = `main = { exit_on_empty_queues = true, number_of_workers = 1 }
    console.port = 0
    queues.visits.handler = "./handlers/visits"
    queues.fleet.handler = "./node_modules/millrace/handlers/fleet"`
  writeFileSync(join(app, "millrace.toml"), config)
  await finish(app, ["migratedb"], env)
  await redis.client.lpush("visits", '{"page":"/live","at":"2026-01-01T00:00:00Z"}')
  await finish(app, ["run"], env)
  expect(await db.query("SELECT page FROM visits")).toEqual([{ page: "/live" }])

  const browser = await signIn(start(app, ["console"], env))
  const { body } = await browser.ask("/")
  expect(body).toContain("Device tags")
  const assets = await Promise.all((body.match(/\/assets\/[\w.]+/g) ?? []).map((path) => browser.ask(path)))
  expect(new Set(assets.map(({ status }) => status))).toEqual(new Set([200]))

  expect(await finish(app, ["make-migration", "visits"], env, 1)).toMatch(/npm install .*drizzle-kit/)
}

// One test, because each step costs seconds and needs the one before. A cold cache adds the downloads.
test("the tarball leads from init to a tested project, and on to production", { timeout: 400_000 }, async () => {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), "millrace-package-")))
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }))
  await installTarball(folder)
  expect(typeErrors(folder)).toEqual([])

  const app = join(folder, "app")
  await finish(folder, ["init", "app"])
  // The project must not find there what its own package.json lacks.
  rmSync(join(folder, "node_modules"), { recursive: true })
  pinVersions(app)
  await npm(app, "install")
  expect(await npm(app, "test")).toMatch(/Tests .*2 passed/)
  await develop(app)

  await npm(app, "prune", "--omit=dev")
  // pg's types, which ours refer to, need Node's.
  const tools = Object.keys(readJson("package.json").devDependencies).filter((name) => name !== "@types/node")
  expect([...tools, "esbuild", "vite"].filter((name) => existsSync(join(app, "node_modules", name)))).toEqual([])
  await produce(app)
})
