import { execFile } from "node:child_process"
import { promisify } from "node:util"
import { integer, pgTable } from "drizzle-orm/pg-core"
import { Cause, Context, Effect, Exit, Fiber, Layer, Logger, Redacted, Schema } from "effect"
import { Handler, Payload, Processor, Producer, Tx } from "millrace"
import { expect, test } from "vitest"
import { root } from "../docs/examples.ts"
import { documentedRules, rulesOn } from "../support/acl.ts"
import { range } from "../support/pipeline.ts"
import { faultProxy } from "../support/proxy.ts"
import { runScoped, testDatabase, testRedis } from "../support/servers.ts"
import { clusterRedis, sentinelRedis } from "../support/topologies.ts"
import { until } from "../support/wait.ts"
import { itemsDdl } from "../support/workers.ts"

const run = Effect.runPromise
const failure = (effect) => run(Effect.flip(effect))
const open = async (options) => Context.get(await runScoped(Layer.build(Producer.layer(options))), Producer).push
const SETTINGS = {
  left: {},
  right: { pushedBy: "rpush" },
  stream: { source: "stream", field: "body" },
  whole: { source: "stream", field: "*" }
} as const
const LATER = { delay: "1 hour" } as const
const fieldsIn = async (client, key: string) => (await client.xrange(key, "-", "+")).map(([, fields]) => fields)
const calls = async (client, name: string) =>
  Number(new RegExp(`cmdstat_${name}:calls=(\\d+)`).exec(await client.info("commandstats"))?.[1])

/** Pushes two records to each kind of queue. */
const expectAllKinds = async (push, client) => {
  for (const n of [1, 2]) for (const name of [...Object.keys(SETTINGS), "unnamed"]) await run(push(name, `{"n":${n}}`))
  const [first, second] = ['{"n":1}', '{"n":2}']
  expect(await client.lrange("left", 0, -1)).toEqual([second, first])
  expect(await client.lrange("unnamed", 0, -1)).toEqual([second, first])
  expect(await client.lrange("right", 0, -1)).toEqual([first, second])
  expect((await fieldsIn(client, "stream")).flat()).toEqual(["body", first, "body", second])
  expect((await fieldsIn(client, "whole")).flat()).toEqual(["n", "1", "n", "2"])
}

test("with the queues of Processor.layer, typed values become rows in order, and delayed ones no earlier than asked", async () => {
  const [db, redis] = await Promise.all([testDatabase(itemsDdl), testRedis()])
  const items = pgTable("items", { n: integer().notNull() })
  const payload = Payload.json(Schema.Struct({ n: Schema.NumberFromString }))
  const seen = []
  const queues = Object.fromEntries(
    Object.entries(SETTINGS).map(([name, settings]) => {
      const note = (n: number) => Tx.afterCommit(Effect.sync(() => seen.push({ name, n, atMs: Date.now() })))
      const handler = Handler.make({ payload, process: ({ n }) => Effect.zipRight(Tx.add(items, { n }), note(n)) })
      return [name, { ...settings, handler, ordered: true }]
    })
  )
  const dueMs = Date.now() + 500
  const pushAll = Effect.forEach(Object.keys(queues), (name) =>
    Effect.all([
      Producer.push(name, { n: 1 }, payload),
      Producer.push(name, Buffer.from('{"n":"2"}')),
      Producer.push(name, { n: 3 }, payload, { at: dueMs }),
      Producer.push(name, '{"n":"4"}', undefined, { delay: 501 }),
      Producer.push(name, { n: 5 }, payload, LATER)
    ])
  )
  const options = { redis: { url: Redacted.make(redis.url) }, queues }
  await run(Effect.provide(pushAll, Producer.layer(options)))
  const processor = Layer.provide(
    Processor.layer({ ...options, postgresql: db.url }),
    Logger.remove(Logger.defaultLogger)
  )
  const { status } = Context.get(await runScoped(Layer.build(processor)), Processor)
  await until(() => seen.length === 16)
  for (const name of Object.keys(queues)) {
    expect(seen.filter((it) => it.name === name).map(({ n }) => n)).toEqual([1, 2, 3, 4])
    expect(await run(status(name))).toMatchObject({ scheduled: 1, dead: 0 })
  }
  expect(seen.filter(({ n, atMs }) => n > 2 && atMs < dueMs)).toEqual([])
  expect(await db.query("SELECT sum(n)::int FROM items")).toEqual([{ sum: 40 }])
})

test("many fibers share commands, and each one's records keep their order", async () => {
  const { url, client } = await testRedis()
  const push = await open({ redis: url, queues: SETTINGS })
  const pushAll = (name: string, when?) =>
    Effect.forEach(
      range(200),
      (fiber) => Effect.forEach(range(10), (n) => push(name, `${fiber} ${n}`, undefined, when)),
      {
        concurrency: "unbounded"
      }
    )
  await run(Effect.all([pushAll("right"), pushAll("stream"), pushAll("right", { at: 4e12 })], { concurrency: 3 }))
  for (const records of [
    await client.lrange("right", 0, -1),
    (await fieldsIn(client, "stream")).map(([, record]) => record),
    (await client.zrange("millrace:{right}:scheduled", 0, -1)).map((member) => member.replace(/^\d+ /, ""))
  ]) {
    const byFiber = range(200).map((fiber) => records.filter((it) => it.startsWith(`${fiber} `)))
    expect(byFiber).toEqual(range(200).map((fiber) => range(10).map((n) => `${fiber} ${n}`)))
  }
  expect(await calls(client, "rpush")).toBeLessThan(200)
})

test("a fiber that is interrupted does not stop those that share its command", async () => {
  const { url, client } = await testRedis()
  const push = await open({ redis: url })
  const first = Effect.runFork(push("q", "a"))
  const second = Effect.runFork(push("q", "b"))
  await run(Effect.zipRight(Fiber.interrupt(first), Fiber.join(second)))
  expect(await client.lrange("q", 0, -1)).toContain("b")
})

test("it pushes through Sentinel, also after a failover", async () => {
  const redis = await sentinelRedis()
  const { sentinels, name, password, sentinelPassword } = redis.config
  const push = await open({ redis: { sentinels, name, password, sentinelPassword }, queues: SETTINGS })
  await expectAllKinds(push, redis.client)
  await redis.failover()
  await until(async () => {
    await run(Effect.ignore(push("after", "x")))
    return redis.replica.client.exists("after")
  })
})

test("it pushes to all shards of a Cluster, with the documented rules", async () => {
  const { config, client, shards } = await clusterRedis()
  const rules = [...Object.keys(SETTINGS), "unnamed"].flatMap((name) => [
    ...producerRules(name, ...PLAIN_ROWS, "Delays"),
    ...documentedRules(name, "Cluster")
  ])
  for (const shard of shards) await shard.client.call("ACL", "SETUSER", "app", "on", ">secret", ...rules)
  const push = await open({ redis: { cluster: config.cluster, username: "app", password: "secret" }, queues: SETTINGS })
  await expectAllKinds(push, client)
  for (const name of Object.keys(SETTINGS)) {
    await run(push(name, '{"n":3}', undefined, LATER))
    expect(await client.zcard(`millrace:{${name}}:scheduled`)).toBe(1)
  }
})

const producerRules = rulesOn("docs/reference/producer.md")
const PLAIN_ROWS = ["Every producer", "A list", 'A list with `pushedBy: "rpush"`', "A stream"]

test("without delays it needs no script, and with them only the documented rules", async () => {
  const { url, client, config } = await testRedis()
  const allow = (...rows: Array<string>) => {
    const rules = [...Object.keys(SETTINGS), "unnamed"].flatMap((name) => producerRules(name, ...rows))
    return client.call("ACL", "SETUSER", "app", "on", `>${config.password}`, ...rules)
  }
  await allow(...PLAIN_ROWS)
  const push = await open({ redis: { url, username: "app" }, queues: SETTINGS })
  await expectAllKinds(push, client)
  await run(push("left", Buffer.alloc(2 ** 20)))
  expect(await client.call("ACL", "LOG")).toEqual([])
  expect((await failure(push("left", "a", undefined, LATER))).message).toMatch(/NOPERM.*ACL SETUSER/)
  await allow("Delays")
  for (const name of ["left", "whole"]) await run(push(name, '{"n":3}', undefined, LATER))
})

test.for([
  ["left", undefined],
  ["stream", undefined],
  ["left", LATER]
])("a push to %s, at %j, whose reply is lost is in doubt, and is not sent again", async ([name, when]) => {
  const redis = await testRedis()
  const proxy = await faultProxy(redis)
  const push = await open({ redis: proxy.server.url, queues: SETTINGS })
  await run(push(name, "first", undefined, when))
  proxy.once(/doubtful/, "cut before the reply")
  expect(await failure(push(name, "doubtful", undefined, when))).toMatchObject({ _tag: "RedisError", inDoubt: true })
  await run(push(name, "last", undefined, when))
  const count = when ? ["ZCARD", "millrace:{left}:scheduled"] : [name === "left" ? "LLEN" : "XLEN", name]
  expect(await redis.client.call(...count)).toBe(3)
})

test("while Redis is away a push fails with no doubt, and later ones succeed", async () => {
  const redis = await testRedis()
  const proxy = await faultProxy(redis)
  const push = await open({ redis: proxy.server.url })
  proxy.state.refusing = true
  proxy.cutAll()
  // This one may be written before the cut is noticed.
  await failure(push("q", "first"))
  expect(await failure(push("q", "second"))).toMatchObject({ _tag: "RedisError", inDoubt: false })
  proxy.state.refusing = false
  await until(async () => Exit.isSuccess(await Effect.runPromiseExit(push("q", "third"))))
  expect(await redis.client.lrange("q", 0, -1)).toEqual(["third"])
})

test.for([
  ["left", 100, undefined],
  ["left", 600_000, undefined],
  ["stream", 5_000, undefined],
  ["left", 1_000, LATER]
])(
  "a full Redis refuses pushes to %s of %i bytes, at %j, and keeps just those that succeeded",
  async ([name, size, when]) => {
    const { url, client } = await testRedis()
    const push = await open({ redis: url, queues: SETTINGS })
    const used = async () => Number(/used_memory:(\d+)/.exec(await client.info("memory"))[1])
    const limit = (await used()) + 2 ** 21
    await client.config("SET", "maxmemory", limit)
    const record = Buffer.alloc(size)
    const pushes = range(Math.ceil(2 ** 22 / size)).map(() => push(name, record, undefined, when))
    const [errors, pushed] = await run(Effect.partition(pushes, (it) => it, { concurrency: 2_000 }))
    expect([errors.length > 0, pushed.length > 0]).toEqual([true, true])
    expect(errors[0]).toMatchObject({ inDoubt: false, message: expect.stringContaining("Raise maxmemory") })
    const count = when ? ["ZCARD", "millrace:{left}:scheduled"] : [name === "left" ? "LLEN" : "XLEN", name]
    expect(await client.call(...count)).toBe(pushed.length)
    expect(await used()).toBeLessThan(limit + 2 ** 17)
  }
)

test("what cannot be pushed is refused with its fix, and Redis is left as it was", async () => {
  const { url, client } = await testRedis()
  await client.multi().xadd("left", "*", "a", "b").lpush("stream", "a").exec()
  const push = await open({ redis: url, queues: SETTINGS })
  expect(await failure(push("left", "a"))).toMatchObject({
    badKey: true,
    inDoubt: false,
    message: expect.stringContaining('give Producer.layer queues: { "left": { source: "stream" } }')
  })
  expect((await failure(push("stream", "a"))).message).toContain("holds no stream")
  expect(await failure(push("q", 1.5, Payload.json(Schema.Int)))).toMatchObject({ _tag: "ParseError" })
  for (const when of [undefined, LATER]) {
    expect(await failure(push("whole", '{"tags":[]}', undefined, when))).toMatchObject({
      _tag: "ParseError",
      message: expect.stringMatching(/^Cannot push to "whole": .*"tags" is an array/)
    })
  }
  const defect = async (...args) => String(Cause.squash(await failure(Effect.sandbox(push(...args)))))
  expect(await defect("q", "a", undefined, { dealy: 5 })).toContain("Producer.push has no option `dealy`")
  expect(await defect("q", "a", LATER)).toContain("The third argument of Producer.push is a payload")
  expect(await defect("q", "a", undefined, "1 hour")).toContain("{ delay } or { at }")
  expect(await defect("q", { n: 1 })).toContain("pass its payload")
  expect(await defect("", "a")).toContain("needs the name of a queue")
  expect(await client.dbsize()).toBe(2)
})

test("the layer lists every wrong option, and says when Redis will not let it in", async () => {
  const start = (options) => failure(Effect.scoped(Layer.build(Producer.layer(options))))
  const { problems } = await start({
    redis: { url: "redis://:secret@127.0.0.1:1", port: 2, hots: "a" },
    queue: {},
    queues: { a: { pushed_by: "rpush" }, b: { source: "stream", pushedBy: "lpush" } }
  })
  expect(problems).toEqual([
    "queue: unknown key. Did you mean queues?",
    "redis.hots: unknown key. Did you mean redis.host?",
    "redis.port: disagrees with redis.url. Keep one of the two",
    "queues.a.pushed_by: unknown key. Did you mean queues.a.pushedBy?",
    expect.stringMatching(/^queues.b.pushedBy: is for a list/)
  ])
  expect((await start({})).problems).toEqual(["redis: is required"])
  const { host, port } = (await testRedis()).config
  const refused = await start({ redis: { host, port, password: "not-this" } })
  expect([refused._tag, refused.message.includes("not-this")]).toEqual(["RedisUnreachable", false])
})

test("importing millrace loads no Redis client, and a program that has pushed ends by itself", async () => {
  const { url, client } = await testRedis()
  const program = `
    import { createRequire } from "node:module"
    import * as Effect from "effect/Effect"
    import { Producer } from "./dist/index.js"
    const hasClient = () => Object.keys(createRequire(import.meta.url).cache).some((it) => it.includes("ioredis"))
    const before = hasClient()
    await Effect.runPromise(Effect.provide(Producer.push("q", "a"), Producer.layer({ redis: "${url}" })))
    console.log(before, hasClient())`
  const { stdout } = await promisify(execFile)(process.execPath, ["--input-type=module", "-e", program], { cwd: root })
  expect([stdout, await client.llen("q")]).toEqual(["false true\n", 1])
})
