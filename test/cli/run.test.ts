import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { expect, test } from "vitest"
import { deadLetters, push, range } from "../support/pipeline.ts"
import { testDatabase, testRedis } from "../support/servers.ts"
import { until } from "../support/wait.ts"
import { itemsDdl, itemsHandler, queueProject, startRun } from "../support/workers.ts"

const servers = async () => ({ db: await testDatabase(itemsDdl), redis: await testRedis() })
const count = async (db) => (await db.query("SELECT count(*)::int AS n FROM items"))[0].n

test("with workers killed again and again, each record has exactly one row or one dead letter", async () => {
  const { db, redis } = await servers()
  const run = startRun(
    queueProject({ db, redis, main: "number_of_workers = 2", queue: "batch_size = 50\nlease_seconds = 1" })
  )
  const value = (n: number) => (n % 500 === 0 ? -n - 1 : n)
  let pushed = 0
  let interrupted = 0
  for (let kills = 0; kills < 6; kills++) {
    const before = await count(db)
    await push(
      redis.client,
      "q",
      range(3000).map(() => ({ n: value(pushed++) }))
    )
    await until(async () => (await count(db)) > before + 500 && run.pids().length > kills)
    process.kill(run.pids()[kills], "SIGKILL")
    interrupted += await redis.client.hlen("millrace:{q}:claims")
  }
  await until(async () => (await redis.client.exists("q", "millrace:{q}:claims")) === 0)
  const rows = (await db.query("SELECT n FROM items")).map(({ n }) => n)
  const dead = (await deadLetters(redis.client, "q")).map(({ text }) => JSON.parse(text).n)
  const sorted = (ns: Array<number>) => ns.sort((a, b) => a - b).join()
  expect(sorted([...rows, ...dead]) === sorted(range(pushed).map(value))).toBe(true)
  expect(dead).toHaveLength(pushed / 500)
  expect(interrupted).toBeGreaterThan(0)
}, 120_000)

test.each(["SIGINT", "SIGTERM"] as const)("%s finishes the claim in hand and exits 0", async (signal) => {
  const { db, redis } = await servers()
  const handler = itemsHandler(`
    console.log("running")
    while (!process.getBuiltinModule("fs").existsSync("go")) yield* Effect.sleep(10)`)
  const cwd = queueProject({ db, redis, handler })
  const run = startRun(cwd)
  await push(redis.client, "q", [{ n: 1 }])
  await run.says("running")
  run.killGroup(signal)
  await run.says("Finishing the claims")
  writeFileSync(join(cwd, "go"), "")
  expect(await run.exited).toEqual({ code: 0, signal: null })
  expect([await count(db), await redis.client.exists("millrace:{q}:claims")]).toEqual([1, 0])
})

test("exit_on_empty_queues exits 0 once all is stored", async () => {
  const { db, redis } = await servers()
  await push(
    redis.client,
    "q",
    range(5000).map((n) => ({ n }))
  )
  const run = startRun(queueProject({ db, redis, main: "number_of_workers = 2\nexit_on_empty_queues = true" }))
  expect((await run.exited).code).toBe(0)
  expect(await count(db)).toBe(5000)
})

test("a handler that does not load ends the run with one message that names the queue, the file and the cause", async () => {
  const run = startRun(
    queueProject({ ...(await servers()), handler: 'throw new Error("no luck")', main: "number_of_workers = 2" })
  )
  expect((await run.exited).code).toBe(255)
  expect(run.stderr().match(/queue "q": .*handler\.ts.*no luck/g)).toHaveLength(1)
})
