import { join } from "node:path"
import { Effect } from "effect"
import { expect, test } from "vitest"
import { loadConfig } from "../../src/config/load.ts"
import { collectLogs } from "../../src/telemetry/logger.ts"
import { project } from "../support/cli.ts"

const urls = {
  redis: "redis://default:a@127.0.0.1:1001",
  postgresql: "postgresql://postgres:b@127.0.0.1:1002/postgres"
}

const load = async (toml: string, env = {}, servers = JSON.stringify({ ...urls, pid: process.pid })) => {
  const [folder, logs] = [project({ "millrace.toml": toml, ".millrace/servers.json": servers }), []]
  const config = await Effect.runPromise(collectLogs(loadConfig(join(folder, "millrace.toml"), env), logs))
  return { ports: [config.redis.port, config.postgresql.port], logs: logs.map(({ message }) => message) }
}

test("the servers of dev stand in only for those that neither the file nor the environment mentions", async () => {
  expect(await load("[redis]")).toEqual({ ports: [1001, 1002], logs: [] })
  expect((await load('redis.password = "x"')).ports).toEqual([6379, 1002])
  expect((await load("", { POSTGRES_HOST: "db" })).ports).toEqual([1001, 5432])
  expect((await load("", { REDIS_URL: "redis://cache:7", DATABASE_URL: "" })).ports).toEqual([7, 1002])
})

test("while dev is stopped its servers still count, with a warning", async () => {
  expect(await load("", {}, JSON.stringify(urls))).toEqual({
    ports: [1001, 1002],
    logs: [expect.stringContaining("is not running")]
  })
})

test.each(["", "null", "[", '{"redis": 7, "postgresql": "?"}'])(
  "a damaged file of servers, %j, is ignored",
  async (text) => {
    expect((await load("", {}, text)).ports).toEqual([6379, 5432])
  }
)
