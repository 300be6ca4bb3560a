import { Effect, Schedule, Schema } from "effect"
import { Handler, Payload, Tx } from "millrace"
import { describe, expect, test } from "vitest"
import { emptyOutcome } from "../../src/record/outcome.ts"
import { openRedis } from "../../src/redis/connection.ts"
import { pushRecords } from "../../src/source/operate/push.ts"
import { readStatus } from "../../src/source/operate/status.ts"
import { redisSource } from "../../src/source/redis-source.ts"
import { queueWith } from "../support/config.ts"
import { pipeline, push, range } from "../support/pipeline.ts"
import { runScoped, testRedis } from "../support/servers.ts"
import { clusterRedis } from "../support/topologies.ts"
import { until } from "../support/wait.ts"

const run = Effect.runPromise
const MIB = 2 ** 20
// Redis counts its log's buffers in `used_memory`, but not against the limit.
const withoutLog = () => testRedis({ appendonly: "no" })
const usedBytes = async (client) => Number(/used_memory:(\d+)/.exec(await client.info("memory"))?.[1])
const leaveRoom = async (client, bytes: number) => {
  const limit = (await usedBytes(client)) + bytes
  await client.config("SET", "maxmemory", limit)
  return limit
}
const heldCause = (p) =>
  until(async () => {
    const { state, cause } = await run(readStatus(p.redis.client, p.queueConfig()))
    return state === "held" && cause
  })
const handling = (process, more = {}) => Handler.make({ payload: Payload.json(Schema.String), process, ...more })
const texts = (count: number, length: number) => range(count).map((n) => JSON.stringify(String(n).padEnd(length)))
const emitsOf = (queue: string, records: ReadonlyArray<Buffer>) => ({
  ...emptyOutcome(),
  emits: records.map((bytes) => ({ queue, base64: bytes.toString("base64") }))
})

test("undecodable records drain within maxmemory, with as many reasons as fit, and a rare one among them", async () => {
  const p = await pipeline(undefined, { redis: withoutLog() })
  const { client } = p.redis
  await p.push([...range(14_000).map((n) => `{${n}`), '"rare"', "{"])
  const limit = await leaveRoom(client, 3 * MIB)
  const dead = await p.run(
    handling(() => Effect.fail("no")),
    []
  )
  expect(dead).toHaveLength(14_002)
  expect(await usedBytes(client)).toBeLessThan(limit)
  await client.lpush("q", "a producer is not refused")
  expect(dead.filter(({ reason }) => reason).length).toSatisfy((count) => count > 1_000 && count < 10_000)
  expect(dead.at(-2)?.reason?.kind).toBe("failure")
  expect(p.logs.filter((line) => line.includes("without their reasons"))).toHaveLength(1)
})

test("a backlog behind one key that Redis has no room to line up is held, and drains in order", async () => {
  const p = await pipeline(undefined, { redis: withoutLog() })
  await p.push(texts(30_000, 1))
  await leaveRoom(p.redis.client, 3 * MIB)
  let isDown = true
  const done = []
  const step = (text) => (isDown ? Effect.fail("down") : Tx.afterCommit(Effect.sync(() => done.push(Number(text)))))
  p.start(handling(step, { key: () => "one", redeliver: { schedule: Schedule.spaced(300) } }))
  expect(await heldCause(p)).toMatch(/no room .* more redeliveries/)
  expect(await p.redis.client.llen("q")).toBeGreaterThan(5_000)
  isDown = false
  await p.drained()
  expect(done).toEqual(range(30_000))
})

test("a handler that emits two for one is held within maxmemory, and goes on as its target drains", async () => {
  const p = await pipeline(undefined, { redis: withoutLog() }, { batchSize: 100 })
  const { client } = p.redis
  await p.push(texts(2_000, 2_000))
  const limit = await leaveRoom(client, 3 * MIB)
  const doubling = handling((text) => Effect.replicateEffect(Tx.emit("out", JSON.stringify(text)), 2))
  p.start(doubling, {}, [{ name: "out" }])
  expect(await heldCause(p)).toMatch(/no room .* emits to "out"\. Raise maxmemory, or drain that queue/)
  expect(await usedBytes(client)).toBeLessThan(limit)
  p.start(
    handling(() => Effect.void),
    { name: "out" }
  )
  await p.drained()
  await p.drained("out")
  expect(await client.hmget("millrace:{out}:meta", "stored", "dead")).toEqual(["4000", "0"])
})

test("redeliveries that fill Redis hold back new records, and drain by themselves", async () => {
  const p = await pipeline(undefined, { redis: withoutLog() }, { batchSize: 500 })
  const { client } = p.redis
  await p.push(texts(15_000, 5))
  const limit = await leaveRoom(client, 1.5 * MIB)
  let isDown = true
  const redeliver = { while: () => true, schedule: Schedule.spaced("1 hour") }
  p.start(handling(() => (isDown ? Effect.fail("down") : Effect.void), { redeliver }))
  expect(await heldCause(p)).toContain("more redeliveries")
  await until(async () => (await client.hlen("millrace:{q}:claims")) === 0)
  expect(await usedBytes(client)).toBeLessThan(limit)
  isDown = false
  // The hour passes.
  await client.hset("millrace:{q}:meta", "delay_skew", 3_600_000)
  await p.drained()
  expect(await client.hmget("millrace:{q}:meta", "stored", "dead")).toEqual(["15000", "0"])
})

describe.each([
  ["by INFO", async () => {}],
  ["by its own refusal, without INFO", (client) => client.acl("SETUSER", "default", "-info")]
])("a full Redis, known %s,", (_, restrict) => {
  test("takes an acknowledgement that frees what it adds, and keeps a larger one until there is room", async () => {
    const { client } = await testRedis()
    const source = redisSource(queueWith({ leaseSeconds: 30, maxRecordBytes: 1000 }), client, client)
    await push(client, "q", texts(20, 100))
    await client.config("SET", "maxmemory", "1")
    await restrict(client)
    const [even, uneven] = [await run(source.claim("a", 10)), await run(source.claim("b", 10))]
    expect(await run(source.acknowledge(even, emitsOf("out", even.records)))).toBe(true)
    const twice = source.acknowledge(uneven, emitsOf("out", [...uneven.records, ...uneven.records]))
    expect(await run(Effect.flip(twice))).toMatchObject({ badKey: true, message: expect.stringContaining("maxmemory") })
    expect(await client.llen("out")).toBe(10)
    await client.config("SET", "maxmemory", "0")
    expect([await run(twice), await client.llen("out")]).toEqual([true, 30])
  })
})

test("emits to another slot wait for room on their own shard, unless their claim frees it there", async () => {
  const { config, client, shards, shardOf } = await clusterRedis()
  const redis = await runScoped(openRedis(config))
  const home = await shardOf("q")
  const names = await Promise.all(range(12).map(async (n) => [`out${n}`, await shardOf(`out${n}`)] as const))
  const [same, other] = [true, false].map((isHome) => names.find(([, shard]) => (shard === home) === isHome)?.[0])
  const source = redisSource(queueWith({ leaseSeconds: 30, maxRecordBytes: 1000 }), redis, redis)
  await client.lpush("q", ...texts(20, 100))
  const limit = (bytes: number) => Promise.all(shards.map((shard) => shard.client.config("SET", "maxmemory", bytes)))
  await limit(1)
  const [first, second] = [await run(source.claim("a", 10)), await run(source.claim("b", 10))]
  expect(await run(source.acknowledge(first, emitsOf(same, first.records)))).toBe(true)
  const away = source.acknowledge(second, emitsOf(other, second.records))
  await expect(run(away)).rejects.toThrow(`emits to "${other}"`)
  await limit(0)
  expect([await run(away), await client.llen(same), await client.llen(other)]).toEqual([true, 10, 10])
})

test("a push that would take Redis past maxmemory adds nothing", async () => {
  const { client } = await withoutLog()
  await leaveRoom(client, MIB)
  const records = range(20).map(() => Buffer.alloc(100_000))
  await expect(run(pushRecords(client, { name: "q" }, records))).rejects.toThrow("Raise maxmemory")
  await run(pushRecords(client, { name: "q" }, records.slice(0, 2)))
  expect(await client.llen("q")).toBe(2)
})
