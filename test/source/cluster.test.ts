import { integer, pgTable } from "drizzle-orm/pg-core"
import { Effect, Schema } from "effect"
import { Handler, Payload, Tx } from "millrace"
import { expect, test } from "vitest"
import { emptyOutcome } from "../../src/record/outcome.ts"
import { command, connectRedis } from "../../src/redis/connection.ts"
import { queueKeys } from "../../src/redis/keys.ts"
import { redisShortcomings } from "../../src/redis/requirements.ts"
import { sendFar } from "../../src/source/emit.ts"
import { redisSource } from "../../src/source/redis-source.ts"
import { untilEmpty } from "../../src/worker/empty.ts"
import { documentedRules } from "../support/acl.ts"
import { pipeline, range } from "../support/pipeline.ts"
import { runScoped, testRedis } from "../support/servers.ts"
import { clusterRedis } from "../support/topologies.ts"
import { until } from "../support/wait.ts"
import { itemsDdl } from "../support/workers.ts"

const items = pgTable("items", { n: integer().notNull() })
const payload = Payload.json(Schema.Number)

test("records that are emitted from shard to shard have one outcome while slots move, under an ACL user", async () => {
  const redis = await clusterRedis()
  const names = ["a", "b", "{c}tagged"]
  expect(new Set(await Promise.all(names.map(redis.shardOf))).size).toBe(3)
  const rules = ["a", "b"].flatMap((name) => documentedRules(name, "Keys", "Every queue", "A list", "Cluster"))
  rules.push("~{c}tagged", "~errors-{c}tagged", "~millrace:{c}:*")
  for (const { client } of redis.shards) {
    await client.call("ACL", "SETUSER", "worker", "on", `>${redis.config.password}`, ...rules)
  }
  const p = await pipeline(itemsDdl, { redis: { ...redis, toml: `${redis.toml}\nusername = "worker"` } })
  const queues = names.map((name) => p.queueConfig({ name, batchSize: 25 }))
  const connection = await runScoped(connectRedis(p.config.redis))
  expect(await runScoped(redisShortcomings(connection, p.config.redis, queues))).toEqual([])
  for (const [i, queue] of queues.entries()) {
    const process = (n: number) => (i < 2 ? Tx.emit(names[i + 1], n, payload) : Tx.add(items, { n }))
    p.start(Handler.make({ payload, process }), queue)
  }

  let pushed = 0
  const pushMore = () =>
    p.push(
      range(200).map(() => pushed++),
      "a"
    )
  await p.push(["not JSON"], "a")
  await p.push([-1], "{c}tagged")
  for (const name of names) {
    await pushMore()
    await until(() => redis.client.exists(queueKeys({ name }, true).meta))
    const from = redis.shards[await redis.shardOf(name)].client
    await from.config("RESETSTAT")
    await redis.moveSlot(name, async () => {
      await pushMore()
      await until(async () => /errorstat_(TRYAGAIN|ASK)/.test(await from.info("errorstats")))
    })
  }
  await Effect.runPromise(untilEmpty(redis.client, queues))
  expect((await p.db.query("SELECT n FROM items ORDER BY n")).map(({ n }) => n)).toEqual(range(pushed))
  expect(await redis.client.lrange("errors-{a}", 0, -1)).toEqual(["not JSON"])
  expect(await redis.client.lrange("errors-{c}tagged", 0, -1)).toEqual(["-1"])
  for (const { client } of redis.shards) expect(await client.call("ACL", "LOG")).toEqual([])
})

test("an emit to another slot lands once however its step is repeated, and never after its deadline", async () => {
  const cluster = await clusterRedis()
  const { client } = cluster
  const p = await pipeline(undefined, { redis: cluster })
  const redis = await runScoped(connectRedis(cluster.config))
  const queue = p.queueConfig({ name: "a" })
  const stream = p.queueConfig({ name: "c", source: "stream" })
  const source = redisSource(queue, redis, redis, [queue, stream])
  await p.push([1], "a")
  const claim = await runScoped(source.claim("holder", 1))
  if (claim._tag !== "Claim") throw new Error("nothing was claimed")
  const targets = [{ name: "b" }, { name: "odd}name" }, stream]
  const far = targets.map((target) => ({ target, records: [Buffer.from("x")], bytes: 9, drained: false }))
  const lengths = () => Promise.all([client.llen("b"), client.llen("odd}name"), client.xlen("c")])

  // A sender that froze for 61 seconds holds a deadline that much older.
  const frozen = Object.create(redis)
  frozen.callBuffer = (name, args) =>
    redis.callBuffer(name, args).then((it) => (Array.isArray(it) ? [it[0] - 61_000, it[1]] : it))
  expect((await runScoped(Effect.flip(sendFar(frozen, queue, claim.id, far, 0)))).message).toContain("came too late")
  expect(await lengths()).toEqual([0, 0, 0])

  await runScoped(sendFar(redis, queue, claim.id, far, 0))
  expect(await lengths()).toEqual([1, 1, 1])
  expect(await client.zscore("millrace:{b}:received", claim.id)).toBe("inf")
  await cluster.moveSlot("b")
  const emits = [...targets, { name: "{a}near" }].map(({ name }) => ({ queue: name, base64: btoa("x") }))
  const acknowledge = () => runScoped(source.acknowledge(claim, { ...emptyOutcome(), emits }))
  expect([await acknowledge(), await acknowledge()]).toEqual([true, false])
  expect([...(await lengths()), await client.llen("{a}near")]).toEqual([1, 1, 1, 1])
  expect(Number(await client.zscore("millrace:{b}:received", claim.id))).toBeGreaterThan(Date.now() + 60_000)

  await client.del("millrace:{b}:received")
  await acknowledge()
  expect(await lengths()).toEqual([1, 1, 1])
})

test("a node and a plain server are told apart, and a command whose reply is lost is not sent again", async () => {
  const [cluster, single] = await Promise.all([clusterRedis(), testRedis()])
  const refusal = async (config) => (await runScoped(Effect.flip(connectRedis(config)))).message
  const { host, port, password } = cluster.shards[0].server
  for (const database of [0, 1]) {
    expect(await refusal({ host, port, password, database })).toContain("Name it in redis.cluster")
  }
  expect(await refusal({ ...single.config, cluster: [`${host}:${single.config.port}`] })).toContain(
    "Name it in redis.host and redis.port"
  )
  expect(await refusal({ ...cluster.config, password: "wrong" })).toContain("WRONGPASS")

  const redis = await runScoped(connectRedis(cluster.config))
  const owner = cluster.shards[await cluster.shardOf("a")].client
  const waiting = runScoped(Effect.flip(command(redis, () => redis.blpop("a", 7))))
  await until(async () => (await owner.info("clients")).includes("blocked_clients:1"))
  await owner.call("CLIENT", "KILL", "TYPE", "normal")
  expect(await waiting).toMatchObject({ inDoubt: true })
  expect(await until(() => redis.lpush("a", "x"))).toBe(1)
})
