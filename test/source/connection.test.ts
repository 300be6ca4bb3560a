import { Effect, Logger } from "effect"
import { ReplyError } from "ioredis"
import { expect, onTestFinished, test, vi } from "vitest"
import { command, connectRedis } from "../../src/redis/connection.ts"
import { warnOfEviction } from "../../src/redis/eviction.ts"
import { runScoped, testRedis } from "../support/servers.ts"
import { until } from "../support/wait.ts"

test("the timeout of a lost connection does not cut the next one", async () => {
  const { client, config } = await testRedis()
  const redis = await runScoped(connectRedis(config))
  const lostId = await redis.client("ID")
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"], shouldAdvanceTime: true })
  onTestFinished(() => void vi.useRealTimers())
  const blocked = redis.blpop("nothing", 0).catch(() => "lost")
  await until(async () => (await client.info("clients")).includes("blocked_clients:1"))
  await client.client("KILL", "ID", lostId)
  expect(await blocked).toBe("lost")
  const nextId = await until(() => redis.client("ID"))
  vi.advanceTimersByTime(60_000)
  expect(await redis.client("ID")).toBe(nextId)
})

test.each([
  ["6", "@user_script: 36: -READONLY You can't write.  ", "READONLY You can't write.", false],
  [
    "6",
    "@user_script: 45: The user executing the script can't run",
    "NOPERM The user executing the script can't run",
    true
  ],
  ["7.0", "ERR The user executing the script can't run", "NOPERM The user executing the script can't run", true],
  ["8", "ERR ACL failure in script: No permissions to access a key", "NOPERM No permissions to access a key", true],
  ["8", "NOREPLICAS Not enough good replicas to write.", "NOREPLICAS Not enough good replicas to write.", false]
])("an error from a script on Redis %s begins with its code: %s", async (_, reply, message, badKey) => {
  const refused = command({}, () => Promise.reject(new ReplyError(reply)))
  expect(await Effect.runPromise(Effect.flip(refused))).toMatchObject({ message, badKey })
})

test("only a policy that can evict records draws a warning", async () => {
  const { client } = await testRedis()
  const logs = []
  const logger = Logger.replace(
    Logger.defaultLogger,
    Logger.make(({ message }) => logs.push(String(message)))
  )
  for (const policy of ["noeviction", "volatile-lru", "allkeys-random"]) {
    await client.config("SET", "maxmemory-policy", policy)
    await Effect.runPromise(Effect.provide(warnOfEviction(client), logger))
  }
  expect(logs).toEqual([expect.stringContaining("allkeys-random")])
})
