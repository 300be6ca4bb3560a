import { readFileSync } from "node:fs"
import { Clock, Effect, Schema } from "effect"
import { expect, test } from "vitest"
import { Handler, Payload } from "../../src/index.ts"
import { connectRedis } from "../../src/redis/connection.ts"
import { queueKeys } from "../../src/redis/keys.ts"
import { makeCron } from "../../src/source/cron.ts"
import { setPaused } from "../../src/source/operate/pause.ts"
import { queueWith } from "../support/config.ts"
import { pipeline } from "../support/pipeline.ts"
import { runScoped, testDatabase, testRedis } from "../support/servers.ts"
import { clusterRedis } from "../support/topologies.ts"
import { until } from "../support/wait.ts"
import { queueProject, startRun } from "../support/workers.ts"

const run = Effect.runPromise
const KEY = "millrace:{q}:cron"
const YEAR_MS = 366 * 86_400_000
const EVERY_SECOND = "* * * * * *"

const newYear = () => `{"at":"${new Date().getUTCFullYear()}-01-01T00:00:00.000Z"}`

/** A worker that has just started. Each call is one round of its loop. */
const worker = (client, cron: string, settings = {}) => {
  const { pushDue } = makeCron(client, queueWith({ cron, ...settings }))
  return () => run(pushDue)
}

/** Moves all the stored times, which is as if Redis's clock had gone the other way. */
const shift = async (client, byMs: number, key = KEY) => {
  for (const field of ["done", "seen", "last"])
    if (Number(await client.hget(key, field)) > 0) await client.hincrby(key, field, byMs)
}

/** As if a worker had run this schedule until three years ago. */
const afterDowntime = async (client, cron: string, settings = {}) => {
  await worker(client, cron, settings)()
  await shift(client, -3 * YEAR_MS, queueKeys({ name: "q", ...settings }, false).cron)
}

const waiting = (client) => client.lrange("q", 0, -1)

test("a queue that is seen for the first time pushes nothing, and a far tick is waited for in steps", async () => {
  const { client } = await testRedis()
  expect(await worker(client, "0 0 29 2 *")()).toBe(60_000)
  await worker(client, "0 0 29 2 *")()
  expect(await waiting(client)).toEqual([])
})

test("after downtime, workers that start together push the latest missed tick, once", async () => {
  const { client } = await testRedis()
  await afterDowntime(client, "@yearly")
  await Promise.all([1, 2, 3].map(() => worker(client, "@yearly")()))
  await worker(client, "@yearly")()
  expect(await waiting(client)).toEqual([newYear()])
})

test.each([
  ["expression", "@monthly", {}],
  ["zone", "@yearly", { timezone: "Asia/Tokyo" }]
])("a changed %s makes up no tick, and neither does changing it back", async (_, cron, settings) => {
  const { client } = await testRedis()
  await afterDowntime(client, "@yearly")
  await worker(client, cron, settings)()
  await shift(client, -3 * YEAR_MS)
  await worker(client, "@yearly")()
  expect(await waiting(client)).toEqual([])
})

test("a tick that the old and the new expression share is pushed once", async () => {
  const { client } = await testRedis()
  const workers = [worker(client, EVERY_SECOND), worker(client, "0-59 * * * * *")]
  await until(async () => (await Promise.all(workers.map((round) => round()))) && (await client.llen("q")) >= 2)
  const pushed = await waiting(client)
  expect(pushed).toEqual([...new Set(pushed)])
})

test("after a rolling update the new schedule catches up, although an old worker ran last", async () => {
  const { client } = await testRedis()
  const old = worker(client, "0 0 29 2 *")
  await old()
  await worker(client, "@yearly")()
  await old()
  await shift(client, -3 * YEAR_MS)
  await worker(client, "@yearly")()
  expect(await waiting(client)).toEqual([newYear()])
})

test("a schedule that stays takes over from one that came later and has gone", async () => {
  const { client } = await testRedis()
  const staying = worker(client, "@yearly")
  await staying()
  await worker(client, "@monthly")()
  await shift(client, -180_000)
  await staying()
  await shift(client, -3 * YEAR_MS)
  await worker(client, "@yearly")()
  expect(await waiting(client)).toEqual([newYear()])
})

test("a worker whose own clock is years ahead pushes nothing early", async () => {
  const { client } = await testRedis()
  const clock = Object.assign(Clock.make(), { currentTimeMillis: Effect.succeed(Date.now() + 3 * YEAR_MS) })
  const { pushDue } = makeCron(client, queueWith({ cron: "@yearly" }))
  await run(Effect.withClock(Effect.repeatN(pushDue, 1), clock))
  expect(await waiting(client)).toEqual([])
})

test("when Redis's clock steps back, no tick comes again, unless the step corrects it by hours", async () => {
  const { client } = await testRedis()
  await afterDowntime(client, EVERY_SECOND)
  await worker(client, EVERY_SECOND)()
  await client.del("q")
  await shift(client, 3_600_000)
  const round = worker(client, EVERY_SECOND)
  expect([await round(), await waiting(client)]).toEqual([60_000, []])
  await shift(client, YEAR_MS)
  await until(async () => (await round()) <= 1000 && (await client.llen("q")) > 0)
})

test("a running worker repeats no tick after Redis has lost its data", async () => {
  const { client } = await testRedis()
  await afterDowntime(client, "@yearly")
  const round = worker(client, "@yearly")
  await round()
  await client.flushall()
  await round()
  expect(await waiting(client)).toEqual([])
})

test("a tick waits while the queue's key has another type", async () => {
  const { client } = await testRedis()
  await afterDowntime(client, "@yearly")
  await client.set("q", "text")
  const round = worker(client, "@yearly")
  await expect(round()).rejects.toThrow("holds a string, not a list")
  await client.del("q")
  await round()
  expect(await waiting(client)).toEqual([newYear()])
})

test("two groups of a stream push a tick once, under the released ACL", async () => {
  const { client, config } = await testRedis()
  const rules = readFileSync(new URL("../upgrade/project/acl.txt", import.meta.url), "utf8").match(/\S+/g)
  await client.call("ACL", "SETUSER", "worker", "on", `>${config.password}`, ...rules)
  const restricted = await runScoped(connectRedis({ ...config, username: "worker" }))
  const [a, b] = ["a", "b"].map((group) => ({ name: "stream", source: "stream", field: "body", group }))
  await afterDowntime(client, "@yearly", a)
  await Promise.all([a, b].map((group) => worker(restricted, "@yearly", group)()))
  expect(await client.xrange("stream", "-", "+")).toEqual([[expect.any(String), ["body", newYear()]]])
})

test("a tick is pushed on a Cluster", async () => {
  const { client } = await clusterRedis()
  await afterDowntime(client, "@yearly")
  await worker(client, "@yearly")()
  expect(await waiting(client)).toEqual([newYear()])
})

const collecting = () => {
  const seen: Array<{ at: number; now: number }> = []
  const handler = Handler.make({
    models: {},
    payload: Payload.json(Schema.Struct({ at: Schema.String })),
    process: ({ at }) => Effect.sync(() => void seen.push({ at: Date.parse(at), now: Date.now() }))
  })
  return { seen, handler }
}

test("running workers push each tick once and never early, also to a paused queue", async () => {
  const { start, redis } = await pipeline()
  const { seen, handler } = collecting()
  await run(setPaused(redis.client, { name: "q" }, true))
  for (const _ of [1, 2, 3]) start(handler, { cron: EVERY_SECOND })
  await until(async () => (await redis.client.llen("q")) >= 2)
  await run(setPaused(redis.client, { name: "q" }, false))
  await until(() => seen.length >= 4)
  expect(new Set(seen.map(({ at }) => at)).size).toBe(seen.length)
  expect(seen.filter(({ at, now }) => at > now || at % 1000 !== 0)).toEqual([])
})

test("a full Redis draws one warning, and gets the tick when it has room", async () => {
  const { start, redis, logs } = await pipeline()
  const { seen, handler } = collecting()
  await afterDowntime(redis.client, "@yearly")
  await redis.client.config("SET", "maxmemory", 1)
  start(handler, { cron: "@yearly" })
  const warnings = () => logs.filter((line) => /^Cron ticks wait.*maxmemory/.test(line))
  await until(() => warnings().length > 0)
  expect(seen).toEqual([])
  await redis.client.config("SET", "maxmemory", 0)
  await until(() => seen.length > 0)
  expect([seen.length, warnings().length]).toEqual([1, 1])
})

test("ticks go on after Redis has been away", async () => {
  const { start, redis } = await pipeline()
  const { seen, handler } = collecting()
  start(handler, { cron: EVERY_SECOND })
  await until(() => redis.client.exists(KEY))
  await run(redis.server.stop("crash"))
  const stoppedAt = Date.now()
  await run(redis.server.start)
  await until(() => seen.some(({ at }) => at > stoppedAt))
})

test("exit_on_empty_queues processes the missed tick and exits, even if ticks come faster than they are done", async () => {
  const [db, redis] = await Promise.all([testDatabase(), testRedis()])
  await afterDowntime(redis.client, EVERY_SECOND)
  const handler = `// Plain JavaScript
    import * as Effect from "effect/Effect"
    import * as Schema from "effect/Schema"
    import { Handler, Payload } from "millrace"
    export default Handler.make({ models: {}, payload: Payload.json(Schema.Unknown), process: () => Effect.sleep(1200) })`
  const main = "number_of_workers = 1\nexit_on_empty_queues = true"
  const command = startRun(queueProject({ db, redis, handler, main, queue: `cron = "${EVERY_SECOND}"` }))
  expect((await command.exited).code).toBe(0)
  expect([await redis.client.hget("millrace:{q}:meta", "stored"), await waiting(redis.client)]).toEqual(["1", []])
})
