import { cpSync, mkdirSync, readdirSync, rmSync, symlinkSync } from "node:fs"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import * as Effect from "effect/Effect"
import { expect, test } from "vitest"
import { loadHandler } from "../../src/handler/load/load.ts"
import { millrace, node, project } from "../support/cli.ts"
import { testDatabase, testRedis } from "../support/servers.ts"
import { machine, queues, tables } from "./database.ts"

const root = fileURLToPath(new URL("../..", import.meta.url))

/** Puts a copy in place of the link, since Node treats files under node_modules differently. */
const install = (cwd: string) => {
  const home = join(cwd, "node_modules", "millrace")
  rmSync(home)
  mkdirSync(home)
  for (const name of ["package.json", "dist", "handlers", "migrations"]) {
    cpSync(join(root, name), join(home, name), { recursive: true })
  }
  const present = readdirSync(join(cwd, "node_modules"))
  for (const name of readdirSync(join(root, "node_modules"))) {
    if (name.startsWith(".") || present.includes(name)) continue
    symlinkSync(join(root, "node_modules", name), join(cwd, "node_modules", name))
  }
  return join(home, "dist/cli/main.js")
}

test("an installed Millrace runs Azafea's config, and leaves a queue of metrics v2 alone with one warning", async () => {
  const [db, redis] = await Promise.all([testDatabase(tables), testRedis()])
  const cwd = project({
    "vendors.toml": '"Quillon Labs" = ["quillon"]',
    "millrace.toml": `[main]\nnumber_of_workers = 2\nexit_on_empty_queues = true
      ${queues({ m: "metrics.v2", a: "activation.v1", p: "ping.v1" })}`
  })
  for (const queue of ["m", "a", "p"]) await redis.client.lpush(queue, JSON.stringify(machine))
  const env = { DATABASE_URL: db.url, REDIS_URL: redis.url, MILLRACE_VENDORS_FILE: "vendors.toml" }
  const run = node([install(cwd), "run"], { cwd, env })
  expect((await run.exited).code).toBe(0)
  expect(run.output().match(/is not ported/g)).toHaveLength(1)
  expect(await db.query("SELECT vendor FROM activation_v1 UNION ALL SELECT vendor FROM ping_configuration_v1")).toEqual(
    Array(2).fill({ vendor: "Quillon Labs" })
  )
  expect(await redis.client.lrange("m", 0, -1)).toEqual([JSON.stringify(machine)])
  expect(await redis.client.keys("*{m}*")).toEqual([])
})

test("run fails when only metrics v2 is configured", async () => {
  const run = millrace(["run"], { cwd: project({ "millrace.toml": queues({ m: "metrics.v2" }) }) })
  expect((await run.exited).code).toBe(254)
  expect(run.stderr()).toContain("No configured queue has a handler")
})

test.for(["acme.processors.orders", "azafea.event_processors.endless.metrics.v2"])(
  "loading %s points to the porting guide",
  async (handler) => {
    const { message } = await Effect.runPromise(Effect.flip(loadHandler({ name: "q", handler }, project())))
    expect(message).toContain("docs/azafea.md")
  }
)
