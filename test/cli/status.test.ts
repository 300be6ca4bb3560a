import { hostname } from "node:os"
import { expect, test } from "vitest"
import { millrace } from "../support/cli.ts"
import { push } from "../support/pipeline.ts"
import { testDatabase, testRedis } from "../support/servers.ts"
import { until } from "../support/wait.ts"
import { itemsDdl, queueProject, startRun } from "../support/workers.ts"

const say = async (cwd: string, ...args: Array<string>) => {
  const command = millrace(args, { cwd })
  expect((await command.exited).code).toBe(0)
  return command.stdout()
}

test("a pause holds for a worker that starts later, and status shows it beside a broken queue", async () => {
  const [db, redis] = await Promise.all([testDatabase(itemsDdl), testRedis()])
  const cwd = queueProject({ db, redis, queue: '[queues."b\\u202ed"]\nhandler = "./handler"' })
  await redis.client.set("b\u202ed", "text")
  await push(redis.client, "q", [{ n: 1 }, "bad"])
  await redis.client.zadd("millrace:{q}:scheduled", Date.now() + 3_600_000, "id later")
  expect(await say(cwd, "pause", "q")).toBe('Paused "q". 0 records are still in flight\n')
  const run = startRun(cwd)
  await until(async () => (await redis.client.keys("*:workers")).length === 2)

  const [text, json] = await Promise.all([say(cwd, "status"), say(cwd, "status", "--json")])
  expect(text).toMatch(/^q +2 +0 +0 +1 +0 +0 +\d+s +paused$/m)
  expect(text).toMatch(/^b\\u202ed +- .* held: the Redis key "b\\u202ed" holds a string/m)
  expect(JSON.parse(json).queues).toMatchObject([
    { scheduled: 1, oldestSeconds: expect.any(Number) },
    { scheduled: 0, oldestSeconds: null }
  ])
  expect(text + json).not.toContain("\u202e")
  expect(JSON.parse(json).workers).toMatchObject([{ host: hostname(), pid: run.pids()[0], queues: ["q", "b\u202ed"] }])

  expect(await say(cwd, "resume", "q")).toContain('Resumed "q"')
  await until(() => redis.client.llen("errors-q"))
  expect(await db.query("SELECT n FROM items")).toEqual([{ n: 1 }])
  run.kill()
  await run.exited
  expect(await redis.client.keys("*:workers")).toEqual([])
})
