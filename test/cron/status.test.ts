import { Effect, Schema } from "effect"
import { expect, test } from "vitest"
import { Handler, Payload } from "../../src/index.ts"
import { readStatus } from "../../src/source/operate/status.ts"
import { millrace } from "../support/cli.ts"
import { testConsole } from "../support/console.ts"
import { testDatabase, testRedis } from "../support/servers.ts"
import { until } from "../support/wait.ts"
import { queueProject } from "../support/workers.ts"

test("status gives the next tick of the queues that have cron, with no worker running", async () => {
  const queue = 'cron = "0 12 1 1 *"\ntimezone = "Asia/Kathmandu"\n[queues.plain]\nhandler = "./handler"'
  const cwd = queueProject({ db: { url: "postgresql://unused@localhost/unused" }, redis: await testRedis(), queue })
  const [text, json] = [millrace(["status"], { cwd }), millrace(["status", "--json"], { cwd })]
  await Promise.all([text.exited, json.exited])
  const year = new Date().getUTCFullYear()
  const nextTick = [year, year + 1].map((it) => `${it}-01-01T06:15:00.000Z`).find((it) => Date.parse(it) > Date.now())
  expect(text.stdout()).toContain(`\n\nCRON  NEXT TICK\nq     ${nextTick}\n\n`)
  expect(JSON.parse(json.stdout()).queues).toMatchObject([{ nextTick }, { nextTick: null }])
})

test("after Redis's clock steps back, the next tick is the one after the last", async () => {
  const { client } = await testRedis()
  const last = Math.ceil(Date.now() / 60_000 + 30) * 60_000
  await client.hset("millrace:{q}:cron", "last", last)
  const { nextTick } = await Effect.runPromise(readStatus(client, { name: "q", cron: "* * * * *" }))
  expect(nextTick).toBe(new Date(last + 60_000).toISOString())
})

test("a queue's page in the console shows its next tick, if it has cron", async () => {
  const [db, redis] = await Promise.all([testDatabase(), testRedis()])
  const handler = Handler.make({ models: {}, payload: Payload.json(Schema.Unknown), process: () => Effect.void })
  const queues = { q: { cron: "0 12 1 1 *", timezone: "Asia/Kathmandu" } }
  const site = await testConsole({ db, redis, handlers: { q: handler, plain: handler }, queues })
  await until(async () => /Next tick\s+\d{4}-01-01 06:15:00\s+UTC/.test((await site.get("/queues/q")).text))
  expect((await site.get("/queues/plain")).text).not.toContain("Next tick")
})
