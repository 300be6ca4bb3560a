import { integer, pgTable } from "drizzle-orm/pg-core"
import { Context, Effect, Fiber, Layer, Logger, Redacted, Schedule, Schema } from "effect"
import { Handler, Payload, Processor, Tx, UnknownQueue } from "millrace"
import { expect, onTestFinished, test } from "vitest"
import { deadLetters, push, range } from "../support/pipeline.ts"
import { runScoped, testDatabase, testRedis } from "../support/servers.ts"
import { clusterRedis, sentinelRedis } from "../support/topologies.ts"
import { until } from "../support/wait.ts"
import { itemsDdl } from "../support/workers.ts"

const items = pgTable("items", { n: integer().notNull() })
const payload = Payload.json(Schema.Number)
const storeAfter = (before: (n: number) => Effect.Effect<unknown>, options = {}) =>
  Handler.make({ payload, process: (n) => Effect.zipRight(before(n), Tx.add(items, { n })), ...options })
const handler = storeAfter(() => Effect.void)
const run = Effect.runPromise
const quiet = Logger.remove(Logger.defaultLogger)

/** A handler that waits in each record until `release` opens. */
const holding = (options = {}) => {
  const [reached, release] = [Effect.unsafeMakeLatch(), Effect.unsafeMakeLatch()]
  return { reached, release, handler: storeAfter(() => Effect.zipRight(reached.open, release.await), options) }
}

const servers = async () => {
  const [db, redis] = await Promise.all([testDatabase(itemsDdl), testRedis()])
  const layer = (options) =>
    Layer.provide(Processor.layer({ redis: redis.url, postgresql: Redacted.make(db.url), ...options }), quiet)
  const stored = async () => (await db.query("SELECT n FROM items ORDER BY n")).map(({ n }) => n)
  return {
    db,
    redis,
    stored,
    push: (records, queue = "q") => push(redis.client, queue, records),
    stores: (count: number) => until(async () => (await stored()).length >= count),
    open: async (options) => Context.get(await runScoped(Layer.build(layer(options))), Processor),
    failure: (options) => run(Effect.flip(Effect.scoped(Layer.build(layer(options))))),
    /** As a program's main fiber, which a signal interrupts. */
    launch: (options) => {
      const fiber = Effect.runFork(Layer.launch(layer(options)))
      const stop = async () => void (await run(Fiber.interrupt(fiber)))
      onTestFinished(stop)
      return stop
    }
  }
}

test("queues run in the program on a fresh database, with their settings, and status counts the outcomes", async () => {
  const it = await servers()
  const relay = Handler.make({ payload, process: (n) => Tx.emit("q", String(n)) })
  await it.push([1, -2, 3, 123456], "first")
  const processor = await it.open({ queues: { first: { handler: relay }, q: { handler, maxRecordBytes: 5 } } })
  await until(async () => (await run(processor.status("q"))).dead === 2)
  await it.stores(2)
  expect(await it.stored()).toEqual([1, 3])
  expect((await deadLetters(it.redis.client, "q")).map(({ text }) => text).sort()).toEqual(["-2", "123456"])
  expect(await run(processor.status("first"))).toMatchObject({
    waiting: 0,
    totals: { stored: 4, dead: 0 },
    workers: [{ name: "embedded", pid: process.pid }]
  })
})

test("a paused queue keeps its records until it is resumed, while another goes on", async () => {
  const it = await servers()
  const processor = await it.open({ queues: { q: { handler }, other: { handler } } })
  expect(await run(processor.pause("q"))).toEqual({ changed: true, inFlight: 0 })
  await it.push([1])
  await it.push([2], "other")
  await it.stores(1)
  expect(await run(processor.status("q"))).toMatchObject({ state: "paused", waiting: 1 })
  expect(await run(processor.resume("q"))).toMatchObject({ changed: true })
  await it.stores(2)
  expect(await it.stored()).toEqual([1, 2])
})

test("drain finishes the claim in hand and takes no more, until resume", async () => {
  const it = await servers()
  const held = holding()
  await it.push([1, 2])
  const processor = await it.open({ queues: { q: { handler: held.handler }, other: { handler } } })
  await run(held.reached.await)
  await run(Effect.zip(processor.drain("q"), held.release.open, { concurrent: true }))
  expect(await it.stored()).toEqual([1, 2])

  await it.push([3])
  await it.push([4], "other")
  await it.stores(3)
  expect(await run(processor.status("q"))).toMatchObject({ state: "no workers", waiting: 1, inFlight: 0 })

  await run(processor.resume("q"))
  await it.stores(4)
  expect(await it.stored()).toEqual([1, 2, 3, 4])
})

test("every message to an unknown queue fails with UnknownQueue", async () => {
  const processor = await (await servers()).open({ queues: { q: { handler } } })
  for (const send of [processor.pause, processor.resume, processor.status, processor.drain]) {
    const error = await run(Effect.flip(send("constructor")))
    expect(error).toBeInstanceOf(UnknownQueue)
    expect([error.queue, error.message]).toEqual(["constructor", 'No queue "constructor" runs here. These do: "q"'])
  }
})

test("an interrupted program finishes its claims, and only then releases the handler's services", async () => {
  const it = await servers()
  let storedAtRelease: unknown
  const note = Effect.promise(async () => (storedAtRelease = await it.stored()))
  const held = holding({ layer: Layer.scopedDiscard(Effect.addFinalizer(() => note)) })
  await it.push(range(3))
  const stop = it.launch({ queues: { q: { handler: held.handler }, idle: { handler } } })
  await run(held.reached.await)
  const idleIsAnnounced = () => it.redis.client.exists("millrace:{idle}:workers")
  await until(idleIsAnnounced)
  const stopped = stop()
  await until(async () => !(await idleIsAnnounced()))
  await run(held.release.open)
  await stopped
  expect(storedAtRelease).toEqual(range(3))
  expect(await it.redis.client.exists("millrace:{q}:claims")).toBe(0)
})

test("what the grace period leaves unfinished is handed back, for the next program to take at once", async () => {
  const it = await servers()
  const held = holding()
  await it.push(range(3))
  const stop = it.launch({
    shutdownSeconds: 0.1,
    queues: { q: { handler: held.handler, leaseSeconds: 600, timeoutSeconds: 600 } }
  })
  await run(held.reached.await)
  await stop()
  expect(await it.stored()).toEqual([])
  await it.open({ queues: { q: { handler } } })
  await it.stores(3)
  expect(await it.stored()).toEqual(range(3))
})

test("wrong options are listed at once, by their names in code and without a password", async () => {
  const failure = (options) => run(Effect.flip(Effect.scoped(Layer.build(Processor.layer(options)))))
  const error = await failure({
    redis: "http://:secret@127.0.0.1",
    postgresql: undefined,
    poolSize: 2,
    queues: { q: { handler, batchSize: 1.5, leaseSeconds: 0, rateLimit: undefined }, "a.b": { handler: "./handler" } }
  })
  expect([error._tag, ...error.message.split("\n")]).toEqual([
    "InvalidConfig",
    "Invalid configuration:",
    "* poolSize: must be at least 3",
    "* redis: must start with redis:// or rediss://",
    "* postgresql: is required",
    "* queues.q.batchSize: must be an integer, not a float",
    "* queues.q.leaseSeconds: must be at least 0.001",
    '* queues."a.b".handler: must be a handler from Handler.make'
  ])
})

test("wrong Redis settings are listed by their names in code, and so is a queue that no Cluster can hold", async () => {
  const redis = { cluster: ["127.0.0.1:1"], database: 1, sentinelPassword: Redacted.make("") }
  const layer = Processor.layer({ redis, postgresql: "postgresql://127.0.0.1:1", queues: { "a}b": { handler } } })
  const { problems } = await run(Effect.flip(Effect.scoped(Layer.build(layer))))
  expect(problems.map((it) => it.split(":")[0])).toEqual(["redis.sentinelPassword", "redis.database", 'queues."a}b"'])
})

test.each([
  ["Sentinel", sentinelRedis],
  ["Cluster", clusterRedis]
])("queues run on %s", async (_, start) => {
  const [db, { config, client }] = await Promise.all([testDatabase(itemsDdl), start()])
  const redis = { ...config, host: undefined, port: undefined, password: Redacted.make(config.password) }
  await push(client, "q", [7])
  await runScoped(Layer.build(Processor.layer({ redis, postgresql: db.url, queues: { q: { handler } } })))
  expect(await until(async () => (await db.query("SELECT n FROM items"))[0])).toEqual({ n: 7 })
})

test("a start that cannot work fails with its own error, and claims nothing", async () => {
  const it = await servers()
  await it.push([1])
  const queues = { q: { handler } }
  const redelivering = storeAfter(() => Effect.void, { redeliver: { schedule: Schedule.once } })
  const broken = storeAfter(() => Effect.void, { layer: Layer.fail(new Error("no licence")) })
  const failures = await Promise.all(
    [
      { queues: {} },
      { queues: { q: { handler: redelivering, ordered: true } } },
      { queues, redis: it.redis.url.replace("@", "wrong@") },
      { queues, postgresql: `${it.db.url}_absent` },
      { queues: { ...queues, broken: { handler: broken } } }
    ].map(it.failure)
  )
  expect(failures.map(({ _tag, message }) => [_tag, message])).toEqual([
    ["InvalidConfig", expect.stringContaining("at least one queue")],
    ["InvalidConfig", expect.stringContaining("redeliver")],
    ["RedisUnreachable", expect.stringContaining("WRONGPASS")],
    ["DatabaseUnreachable", expect.stringContaining("does not exist")],
    ["HandlerLayerFailed", `queue "broken": its handler's layer failed: no licence`]
  ])
  expect(await it.redis.client.lrange("q", 0, -1)).toEqual(["1"])
})
