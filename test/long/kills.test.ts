import { expect, test } from "vitest"
import { deadLetters, push, range } from "../support/pipeline.ts"
import { testDatabase, testRedis } from "../support/servers.ts"
import { until } from "../support/wait.ts"
import { itemsDdl, queueProject, startRun } from "../support/workers.ts"

const count = async (db) => (await db.query("SELECT count(*)::int AS n FROM items"))[0].n

test("with workers killed again and again, each record has exactly one row or one dead letter", async () => {
  const [db, redis] = await Promise.all([testDatabase(itemsDdl), testRedis()])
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
