import { appendFileSync, existsSync, mkdtempSync, readdirSync, realpathSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import { expect, onTestFinished, test } from "vitest"
import { freePort } from "../../src/embedded/server.ts"
import { client } from "../console/http-client.ts"
import { typeErrors } from "../packaging/consumer.ts"
import { commitAll, git } from "../packaging/git.ts"
import { buildImage } from "../packaging/image.ts"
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

const emptyFolder = () => {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), "millrace-package-")))
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }))
  return folder
}

/** Installs the tarball, and deletes it. */
const installTarball = async (folder: string) => {
  const { filename } = await pack("--pack-destination", folder)
  writeFileSync(join(folder, "package.json"), JSON.stringify({ dependencies: { millrace: `file:${filename}` } }))
  pinVersions(folder)
  await npm(folder, "install")
  rmSync(join(folder, filename))
}

/** Commits the project and deletes it, so that only its clone in another folder is left. */
const moveByGit = (app: string) => {
  const clone = emptyFolder()
  commitAll(app)
  git(app, "clone", ".", clone)
  rmSync(app, { recursive: true })
  return clone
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
  const folder = emptyFolder()
  await installTarball(folder)
  expect(typeErrors(folder)).toEqual([])

  const app = join(folder, "app")
  await finish(folder, ["init", "app"])
  // The project must not find there what its own package.json lacks.
  rmSync(join(folder, "node_modules"), { recursive: true })
  pinVersions(app)
  await npm(app, "install")
  await develop(app)

  const clone = moveByGit(app)
  await npm(clone, "ci", `--cache=${emptyFolder()}`)
  expect(await npm(clone, "test")).toMatch(/Tests .*2 passed/)
  await npm(clone, "prune", "--omit=dev")
  // pg's types, which ours refer to, need Node's.
  const tools = Object.keys(readJson("package.json").devDependencies).filter((name) => name !== "@types/node")
  expect([...tools, "esbuild", "vite"].filter((name) => existsSync(join(clone, "node_modules", name)))).toEqual([])
  await produce(clone)
})

test("the image of init . migrates, stores a record, and stops on SIGTERM", {
  timeout: 400_000
}, async () => {
  const app = emptyFolder()
  await installTarball(app)
  await finish(app, ["init", "."])
  await npm(app, "install")
  appendFileSync(
    join(app, "millrace.toml"),
    `[queues.posted]\nhandler = "./handlers/visits"\nintake = true\n[intake]\nport = 0\n`
  )
  const clone = moveByGit(app)
  writeFileSync(join(clone, ".env"), "SECRET=1")
  const image = await buildImage(clone, emptyFolder())
  expect(image.user.uid).toBeGreaterThan(0)
  expect([".env", ".git", "node_modules/vitest"].filter((name) => existsSync(join(image.folder, name)))).toEqual([])
  const listing = () => readdirSync(image.folder, { recursive: true })
  const built = listing()

  const [db, redis, port] = await Promise.all([testDatabase(), testRedis(), Effect.runPromise(freePort)])
  const env = {
    DATABASE_URL: db.url,
    REDIS_URL: redis.url,
    MILLRACE_METRICS_PORT: String(port),
    MILLRACE_INTAKE_TOKEN: "token",
    MILLRACE_CONSOLE_PASSWORD: "password"
  }
  const migration = image.start(env, ["migratedb"])
  expect(await migration.exited).toEqual({ code: 0, signal: null })

  const [processor, site] = [image.start(env), image.start(env, ["console", "--port", "0"])]
  // A server that listens on 127.0.0.1 alone does not answer at this address.
  const outside = (port: unknown, path: string) => `http://127.0.0.2:${port}${path}`
  const portOf = (container: typeof site) =>
    until(() => /is at http:\S+:(\d+)/.exec(container.output())?.[1], container.output)
  await until(async () => (await fetch(outside(port, "/readyz"))).ok, processor.output)
  const posted = await fetch(outside(await portOf(processor), "/queues/posted"), {
    method: "POST",
    headers: { authorization: "Bearer token" },
    body: '{"page":"/live","at":"2026-01-01T00:00:00Z"}'
  })
  expect(posted.status).toBe(202)
  await until(async () => (await db.query("SELECT FROM visits WHERE page = '/live'")).length === 1, processor.output)
  expect(await (await fetch(outside(await portOf(site), "/"))).text()).toContain('type="password"')
  for (const container of [processor, site]) {
    container.kill("SIGTERM")
    expect(await container.exited).toEqual({ code: 0, signal: null })
  }
  expect(listing()).toEqual(built)
})
