import { integer, pgTable } from "drizzle-orm/pg-core"
import { Effect, Fiber, Logger, Option, Schedule, Schema } from "effect"
import { Delivery, Handler, Payload, Tx } from "millrace"
import { expect, test } from "vitest"
import type { QueueConfig } from "../../src/config/config.ts"
import { patternOf } from "../../src/deadletter/pattern.ts"
import { replayDeadLetters } from "../../src/deadletter/remove.ts"
import { emptyOutcome } from "../../src/record/outcome.ts"
import { openRedis } from "../../src/redis/connection.ts"
import { readCounts } from "../../src/source/operate/counts.ts"
import { redisSource } from "../../src/source/redis-source.ts"
import { millrace, project } from "../support/cli.ts"
import { queueWith } from "../support/config.ts"
import { pipeline, push, range } from "../support/pipeline.ts"
import { runScoped, testRedis } from "../support/servers.ts"
import { until } from "../support/wait.ts"
import { itemsDdl } from "../support/workers.ts"

const run = Effect.runPromise
const items = pgTable("items", { n: integer().notNull() })
const payload = Payload.json(Schema.Number)
const storing = Handler.make({ payload, process: (n) => Tx.add(items, { n }) })
const stored = async ({ db }) => (await db.query("SELECT n FROM items ORDER BY n")).map(({ n }) => n)
const streamPipeline = () => pipeline(itemsDdl, {}, { source: "stream" })
const entryIds = async (client) => (await client.xrange("q", "-", "+")).map(([id]) => id)
/** Redis 6.2 does not count the entries added to a stream, so there no loss can be reported. */
const reportsLosses = async (client) => !(await client.info("server")).includes("redis_version:6.")
const groups = async (client) =>
  (await client.xinfo("GROUPS", "q")).map((flat) =>
    Object.fromEntries(range(flat.length / 2).map((i) => flat.slice(2 * i, 2 * i + 2)))
  )

/** A stream's source, with no worker. */
const setUp = async (settings: Partial<QueueConfig> = {}) => {
  const { client, config } = await testRedis()
  const queue = queueWith({ source: "stream", ...settings })
  const [main, blocking] = await runScoped(Effect.all([openRedis(config), openRedis(config)]))
  const source = redisSource(queue, main, blocking)
  const losses: Array<number> = []
  const logger = Logger.replace(
    Logger.defaultLogger,
    Logger.make(({ message }) => losses.push(Number(/^Lost (\d+) stream entr/.exec(String(message))?.[1])))
  )
  const claim = (count = 1000) => run(Effect.provide(source.claim(crypto.randomUUID(), count), logger))
  /** Claims and acknowledges, and gives the records. */
  const take = async (count = 1000) => {
    const claimed = await claim(count)
    if (claimed._tag === "Idle") return []
    await run(source.acknowledge(claimed, emptyOutcome()))
    return claimed.records.map(String)
  }
  const waiting = async () => (await run(readCounts(client, queue))).waiting
  return { client, source, claim, take, losses, waiting, push: (records) => push(client, queue, records) }
}

test("a new group starts at the beginning, and by default nothing is deleted and no other group moves", async () => {
  const { client, push, take } = await setUp({ group: "ours", field: "body" })
  await push(["a", "b"])
  await client.xadd("q", "*", "first", "body", "body", "", "last", "x")
  await client.xgroup("CREATE", "q", "theirs", 0)
  await client.xreadgroup("GROUP", "theirs", "them", "COUNT", 1, "STREAMS", "q", ">")
  const [theirs] = await groups(client)
  expect([await take(), await take()]).toEqual([["a", "b", ""], []])
  expect(await groups(client)).toEqual([expect.objectContaining({ name: "ours", pending: 0 }), theirs])
  expect(await client.xlen("q")).toBe(3)
})

test("a group that exists keeps its place, and what it was made to skip is no loss", async () => {
  const { client, push, take, losses } = await setUp()
  await push(["old", "older"])
  await client.xgroup("CREATE", "q", "millrace", "$")
  await push(["a", "b"])
  expect(await take(1)).toEqual(["a"])
  await client.xtrim("q", "MAXLEN", 1)
  expect(await take()).toEqual(["b"])
  await push(["skipped"])
  await client.xgroup("SETID", "q", "millrace", "$")
  expect([await take(), losses]).toEqual([[], []])
})

test("trim spares what any group has not read or acknowledged, whatever the ids", async () => {
  const { client, source, claim, take } = await setUp({ trim: true })
  const ids = ["9-9", "9-10", "10-9007199254740995", "10-9007199254740996", "10-9007199254740997"]
  for (const id of ids) await client.xadd("q", id, "record", id)
  await client.xgroup("CREATE", "q", "theirs", 0)
  await take(4)
  expect(await entryIds(client)).toEqual(ids)

  await client.xreadgroup("GROUP", "theirs", "them", "COUNT", 3, "STREAMS", "q", ">")
  await client.xack("q", "theirs", ids[0], ids[2])
  const last = await claim()
  await claim()
  expect(await entryIds(client)).toEqual(ids.slice(1))
  await client.xack("q", "theirs", ids[1])
  await claim()
  expect(await entryIds(client)).toEqual(ids.slice(3))
  await client.xgroup("DESTROY", "q", "theirs")
  await claim()
  expect(await entryIds(client)).toEqual(ids.slice(4))
  await run(source.acknowledge(last, emptyOutcome()))
  expect(await entryIds(client)).toEqual([])
})

test("trim spares unread entries that came a month after the others, and deletes all before them", async () => {
  const { client, take } = await setUp({ trim: true })
  const ids = range(260).map((n) => `${n < 250 ? 1_700_000_000_000 : 1_702_600_000_000}-${n}`)
  await Promise.all(ids.map((id) => client.xadd("q", id, "record", id)))
  await take(250)
  expect(await entryIds(client)).toEqual(ids.slice(250))
})

test("a group exists before the first entry, and again after its stream is deleted", async () => {
  const { client, source, push, claim, take, losses } = await setUp({ trim: true })
  await claim()
  expect(await groups(client)).toMatchObject([{ name: "millrace" }])
  await push(["a"])
  const held = await claim()
  await client.del("q")
  await client.xadd("q", "1-1", "record", "b")
  expect(await run(source.acknowledge(held, emptyOutcome()))).toBe(true)
  expect([await take(), losses]).toEqual([["b"], []])
})

test("entries that do not fit a claim stay unread", async () => {
  const { client, push, claim, waiting } = await setUp()
  await push(range(4).map(() => Buffer.alloc(1.5 * 2 ** 20)))
  expect((await claim()).entryIds).toEqual((await entryIds(client)).slice(0, 2))
  const [{ pending, lag }] = await groups(client)
  expect([pending, lag]).toEqual([2, (await reportsLosses(client)) ? 2 : undefined])
  expect(await waiting()).toBe(2)
})

test("entries trimmed or deleted before they were read are reported once, and not counted as waiting", async () => {
  const { client, push, take, losses, waiting } = await setUp()
  const reports = await reportsLosses(client)
  const lost = (...counts: Array<number>) => (reports ? counts : [])
  await push(range(10))
  await take(2)
  await client.xtrim("q", "MAXLEN", 5)
  expect(await waiting()).toBe(5)
  expect([await take(1), losses, await waiting()]).toEqual([["5"], lost(3), 4])
  await client.xdel("q", (await entryIds(client))[2])
  expect([await take(), await take(), losses]).toEqual([["6", "8", "9"], [], lost(3, 1)])
  await push(["gone", "gone"])
  await client.xtrim("q", "MAXLEN", 0)
  expect([await waiting(), await take(), await take(), losses]).toEqual([0, [], [], lost(3, 1, 2)])
})

test("an idle reader blocks, also after its unread entries were trimmed, and wakes without consuming", async () => {
  const { client, source, push, claim, take, waiting } = await setUp()
  await push(["a", "gone"])
  await take(1)
  await client.xtrim("q", "MAXLEN", 0)
  const idle = await claim()
  expect(idle).toMatchObject({ _tag: "Idle", blocked: false, waitMs: 1000 })
  const fiber = await runScoped(Effect.forkScoped(source.wait({ ...idle, waitMs: 600_000 })))
  await until(async () => (await client.info("clients")).includes("blocked_clients:1"))
  expect(await run(Fiber.poll(fiber))).toEqual(Option.none())
  await push(["b"])
  await run(Fiber.join(fiber))
  expect([await waiting(), await take()]).toEqual([1, ["b"]])
})

test("a full Redis still drains, and a push to it adds nothing", async () => {
  const { client, push, take } = await setUp({ trim: true })
  await push(range(300))
  await client.config("SET", "maxmemory", "1")
  await expect(push(["a", "b"])).rejects.toThrow("OOM")
  expect([...(await take(200)), ...(await take())]).toEqual(range(300).map(String))
  expect(await client.xlen("q")).toBe(0)
})

test("a list under the stream's name is named, and left alone", async () => {
  const { client, claim } = await setUp()
  await client.lpush("q", "a")
  await expect(claim()).rejects.toThrow('"q" holds a list, not a stream')
  expect(await client.lrange("q", 0, -1)).toEqual(["a"])
})

test("entries trimmed while pending are still stored, and those lost unread are logged", async () => {
  const p = await streamPipeline()
  const source = redisSource(p.queueConfig(), p.redis.client, p.redis.client)
  await p.push(range(10))
  await run(source.claim("dead worker", 4))
  await p.redis.client.xtrim("q", "MAXLEN", 3)
  await run(source.handBack("dead worker"))
  expect(await p.run(storing, [])).toEqual([])
  expect(await stored(p)).toEqual([0, 1, 2, 3, 7, 8, 9])
  const reported = (await reportsLosses(p.redis.client)) ? [expect.stringContaining("Lost 3 stream entries")] : []
  expect(p.logs.filter((line) => line.startsWith("Lost"))).toEqual(reported)
  expect(await groups(p.redis.client)).toMatchObject([{ pending: 0 }])
})

test("an entry without the field is dead-lettered whole, and takes no neighbour with it", async () => {
  const p = await streamPipeline()
  await p.push(range(20))
  const fields = ["page", '/é"\n\0', "page", "record"]
  const id = await p.redis.client.xadd("q", "*", ...fields)
  const dead = await p.run(storing, [20])
  expect(dead.map(({ text }) => JSON.parse(text))).toEqual([{ id, fields }])
  expect(dead[0].reason).toMatchObject({
    kind: "undecodable",
    message: 'the stream entry has no field "record". To read whole entries, set field to * in quotes'
  })
  // A group's headline hides what is quoted. Its id is the one that the released reason had.
  const released = patternOf({ ...dead[0].reason, message: 'the stream entry has no field "record"' })
  expect(patternOf(dead[0].reason)).toEqual({ ...released, message: expect.stringContaining("set field to *") })
  expect(await stored(p)).toEqual(range(21))
})

test("a redelivery keeps its entry's id, and neither it nor a replay reaches another group", async () => {
  const p = await streamPipeline()
  const seen: Array<unknown> = []
  const handler = Handler.make({
    payload,
    redeliver: { while: (error) => error === "later", schedule: Schedule.recurs(1) },
    process: Effect.fnUntraced(function* (n: number) {
      const { count, entryId } = yield* Delivery
      seen.push([n, count, entryId])
      if (n === 2 && entryId !== undefined) return yield* Effect.fail("later")
      yield* Tx.add(items, { n })
    })
  })
  expect(await p.run(handler, [1, 2])).toMatchObject([{ text: "2" }])
  const ids = await entryIds(p.redis.client)
  expect(await run(replayDeadLetters(p.redis.client, p.queueConfig(), () => true))).toBe(1)
  expect(await p.run(handler, [])).toEqual([])
  expect(seen).toEqual([
    [1, 1, ids[0]],
    [2, 1, ids[1]],
    [2, 2, ids[1]],
    [2, 1, undefined]
  ])
  await p.run(storing, [], { group: "theirs" })
  expect([await stored(p), await entryIds(p.redis.client)]).toEqual([[1, 1, 2, 2], ids])
})

test("push adds entries to a configured stream, and status counts the unread ones", async () => {
  const { client, url } = await testRedis()
  const cwd = project({
    "millrace.toml": `redis.url = "${url}"
      postgresql.password = "unused"
      queues.q = { handler = "unused", source = "stream", group = "ours", field = "body" }`
  })
  expect((await millrace(["push", "q"], { cwd, input: "a\nb\nc\n" }).exited).code).toBe(0)
  expect((await client.xrange("q", "-", "+")).map(([, fields]) => fields.join())).toEqual([
    "body,a",
    "body,b",
    "body,c"
  ])
  await client.xgroup("CREATE", "q", "ours", (await entryIds(client))[0])
  const status = millrace(["status", "--json"], { cwd })
  await status.exited
  expect(JSON.parse(status.stdout()).queues).toMatchObject([{ name: "q", waiting: 2, inFlight: 0, cause: null }])
})
