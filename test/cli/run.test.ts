import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { expect, test } from "vitest"
import { push, range } from "../support/pipeline.ts"
import { testDatabase, testRedis } from "../support/servers.ts"
import { itemsDdl, itemsHandler, queueProject, startRun } from "../support/workers.ts"

const servers = async () => ({ db: await testDatabase(itemsDdl), redis: await testRedis() })
const count = async (db) => (await db.query("SELECT count(*)::int AS n FROM items"))[0].n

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
