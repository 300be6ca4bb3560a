import { integer, pgTable } from "drizzle-orm/pg-core"
import { Effect, Schema } from "effect"
import { Handler, Payload, Tx } from "millrace"
import { expect, test, vi } from "vitest"
import { command, connectRedis } from "../../src/redis/connection.ts"
import { untilEmpty } from "../../src/worker/empty.ts"
import { pipeline, range } from "../support/pipeline.ts"
import { runScoped } from "../support/servers.ts"
import { sentinelRedis } from "../support/topologies.ts"
import { until } from "../support/wait.ts"
import { itemsDdl } from "../support/workers.ts"

const items = pgTable("items", { n: integer().notNull() })
const payload = Payload.json(Schema.Number)
const stored = async ({ db }) => (await db.query("SELECT n FROM items ORDER BY n")).map(({ n }) => n)

test("when the primary dies under load and its replica has every write, each record has one outcome", async () => {
  const redis = await sentinelRedis()
  const p = await pipeline(itemsDdl, { redis })
  const [reached, failing] = [Effect.unsafeMakeLatch(), Effect.unsafeMakeLatch()]
  const process = (n: number) =>
    Effect.zipRight(n >= 500 ? Effect.zipRight(reached.open, failing.await) : Effect.void, Tx.add(items, { n }))
  await p.push([...range(2000), -1])
  p.start(Handler.make({ payload, process }), { batchSize: 50 })
  await Effect.runPromise(reached.await)

  await redis.primary.client.call("CLIENT", "PAUSE", 60_000, "WRITE")
  failing.unsafeOpen()
  await redis.replicated()
  expect(await redis.replica.client.hlen("millrace:{q}:claims")).toBeGreaterThan(0)
  expect(await redis.replica.client.llen("q")).toBeGreaterThan(0)
  await Effect.runPromise(redis.primary.server.stop("crash"))
  await redis.failover("detected")

  await p.drained()
  expect(await stored(p)).toEqual(range(2000))
  expect((await p.dead()).map(({ text }) => text)).toEqual(["-1"])
})

test("a failover that forgets acknowledged writes doubles records, but none that has a dedupe key", async () => {
  const redis = await sentinelRedis()
  const { primary, replica } = redis
  const p = await pipeline(itemsDdl, { redis })
  const queues = [p.queueConfig(), p.queueConfig({ name: "plain" })]
  await p.push(range(1000))
  await p.push([1000, 1001], "plain")
  await redis.replicated()
  await replica.client.config("SET", "masterauth", "cut off")
  await replica.client.call("CLIENT", "KILL", "TYPE", "master")

  const process = (n: number) => Tx.add(items, { n })
  p.start(Handler.make({ payload, process, dedupe: (n) => String(n) }), { batchSize: 100, leaseSeconds: 2 })
  p.start(Handler.make({ payload, process }), { name: "plain", leaseSeconds: 2 })
  await Effect.runPromise(untilEmpty(primary.client, queues))
  expect(await stored(p)).toEqual(range(1002))
  expect(await replica.client.llen("q")).toBe(1000)

  // The old primary stays up and writable, so only the Sentinel's word can bring the workers over.
  await redis.failover("forced")
  await Effect.runPromise(untilEmpty(replica.client, queues))
  expect(await stored(p)).toEqual([...range(1000), 1000, 1000, 1001, 1001])
})

test("wrong Sentinel settings name their fix, and a lost Sentinel fails commands only until it is back", async () => {
  const { config, primary, sentinel } = await sentinelRedis()
  const refusal = async (changes) => (await runScoped(Effect.flip(connectRedis({ ...config, ...changes })))).message
  expect(await refusal({ name: "other" })).toContain("Set redis.name")
  expect(await refusal({ sentinelPassword: "wrong" })).toContain("Check redis.sentinel_password")
  expect(await refusal({ sentinels: [primary.address], sentinelPassword: config.password })).toContain("no Sentinel.")
  const { host, port, password } = sentinel.server
  expect(await refusal({ sentinels: undefined, host, port, password })).toContain("Name it in redis.sentinels")

  const printed = vi.spyOn(console, "error")
  const redis = await runScoped(connectRedis(config))
  const ping = () => Effect.runPromise(Effect.merge(command(redis, () => redis.ping())))
  await Effect.runPromise(sentinel.server.stop("crash"))
  await primary.client.call("CLIENT", "KILL", "TYPE", "normal")
  await until(async () => String(await ping()).includes("no Sentinel named a primary"))
  await Effect.runPromise(sentinel.server.start)
  await until(async () => (await ping()) === "PONG")
  expect(printed).not.toHaveBeenCalled()
})
