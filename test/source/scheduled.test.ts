import { Chunk, Effect, Stream } from "effect"
import { expect, test } from "vitest"
import type { QueueConfig } from "../../src/config/config.ts"
import type { Due } from "../../src/record/due.ts"
import { emptyOutcome } from "../../src/record/outcome.ts"
import { openRedis } from "../../src/redis/connection.ts"
import { queueKeys } from "../../src/redis/keys.ts"
import { setPaused } from "../../src/source/operate/pause.ts"
import { findScheduled, readScheduled, surveyScheduled } from "../../src/source/operate/scheduled-list.ts"
import { takeScheduled } from "../../src/source/operate/scheduled-take.ts"
import { readStatus } from "../../src/source/operate/status.ts"
import { redisSource } from "../../src/source/redis-source.ts"
import { readPage } from "../docs/examples.ts"
import { queueWith } from "../support/config.ts"
import { push, range } from "../support/pipeline.ts"
import { FAR_MS, schedule, scheduledIn } from "../support/scheduled.ts"
import { runScoped, testRedis } from "../support/servers.ts"
import { clusterRedis } from "../support/topologies.ts"
import { until } from "../support/wait.ts"

const run = Effect.runPromise
const far = { atMs: FAR_MS }
const texts = (records) => records.map(({ bytes }) => String(bytes))
const collect = async (records) => Chunk.toArray(await run(Stream.runCollect(records)))
const queueOf = (name: string, source = "list", group = "g") =>
  queueWith({ name, source, group, field: "data", leaseSeconds: 30, maxRecordBytes: 2 ** 22 })
const emitting = (emits: ReadonlyArray<readonly [QueueConfig, string, Due?]>) => ({
  ...emptyOutcome(),
  emits: emits.map(([{ name }, text, due]) => ({ queue: name, base64: btoa(text), due }))
})

/** Sources on one Redis, for a config of these queues. */
const open = async (server, queues: ReadonlyArray<QueueConfig>) => {
  const redis = await runScoped(openRedis((await server).config))
  const sourceOf = (queue: QueueConfig) => redisSource(queue, redis, redis, queues)
  const claim = (queue: QueueConfig) => run(sourceOf(queue).claim(crypto.randomUUID(), 10_000))
  return {
    redis,
    sourceOf,
    claim,
    claimOne: async (queue: QueueConfig) => push(redis, queue, ["in"]).then(() => claim(queue)),
    /** What a worker would get now. */
    take: async (queue: QueueConfig) => (await claim(queue)).records?.map(String) ?? []
  }
}

test.each(["list", "stream"])("records reach a %s at their times, and equal times keep their order", async (source) => {
  const [q, out] = [queueOf("q"), queueOf("out", source)]
  const { redis, sourceOf, claim, claimOne, take } = await open(testRedis(), [q, out])
  const [first, second] = [await claimOne(q), await claimOne(q)]
  const atMs = Date.now() + 2_000
  const twelve = range(12).map((n) => String(20 - n))
  await run(
    sourceOf(q).acknowledge(
      second,
      emitting([[out, "last", { atMs: atMs + 1 }], ...twelve.map((it) => [out, it, { atMs }])])
    )
  )
  await run(
    sourceOf(q).acknowledge(
      first,
      emitting([
        [out, "twin", { atMs }],
        [out, "twin", { atMs }],
        [out, "never", far]
      ])
    )
  )
  const arrived: Array<string> = []
  await until(async () => {
    arrived.push(...(await take(out)))
    return arrived.length > 0
  })
  expect(Date.now()).toBeGreaterThanOrEqual(atMs)
  await until(async () => arrived.push(...(await take(out))) >= 15)
  expect(arrived).toEqual([...twelve, "twin", "twin", "last"])
  expect(texts(await scheduledIn(redis, out))).toEqual(["never"])
  expect(await claim(out)).toMatchObject({ _tag: "Idle" })
})

test("an idle worker waits until the next record is due, and a time that has passed means now", async () => {
  const q = queueOf("q")
  const { redis, claim, take } = await open(testRedis(), [q])
  const beforeMs = Date.now()
  await schedule(redis, q, [["past", { atMs: 0 }]])
  expect((await scheduledIn(redis, q))[0].dueMs).toBeGreaterThanOrEqual(beforeMs)
  expect(await take(q)).toEqual(["past"])
  await schedule(redis, q, [["soon", { delayMs: 800 }]])
  expect((await claim(q)).waitMs ?? 0).toBeLessThanOrEqual(801)
})

test("each of a stream's groups gets a record once, whether it came due or was run by an operator", async () => {
  const [a, b] = [queueOf("s", "stream", "a"), queueOf("s", "stream", "b")]
  const { redis, take } = await open(testRedis(), [a])
  await schedule(redis, a, [
    ["due", { atMs: 0 }],
    ["later", far]
  ])
  expect([await take(a), await take(b)]).toEqual([["due"], ["due"]])
  await run(takeScheduled(redis, b, await run(surveyScheduled(redis, b)), "run-now"))
  expect([await take(a), await take(b), await take(a), await take(b)]).toEqual([["later"], ["later"], [], []])
})

test("an acknowledgement that is repeated, or made by both holders of a claim, schedules once", async () => {
  const q = queueOf("q")
  const { redis, sourceOf, claim, claimOne } = await open(testRedis(), [q])
  const first = await claimOne(q)
  await run(sourceOf(q).handBack(first.holder))
  const second = await claim(q)
  for (const it of [second, second, first]) await run(sourceOf(q).acknowledge(it, emitting([[q, "x", far]])))
  expect(texts(await scheduledIn(redis, q))).toEqual(["x"])
})

test("both parts of a split claim schedule their records, in order", async () => {
  const q = queueOf("q")
  const { redis, sourceOf, claim } = await open(testRedis(), [q])
  await push(redis, q, ["a", "b"])
  const { first: head } = await run(sourceOf(q).split(await claim(q), 1))
  await run(
    sourceOf(q).acknowledge(
      head,
      emitting([
        [q, "2", far],
        [q, "x", far]
      ])
    )
  )
  await run(
    sourceOf(q).acknowledge(
      await claim(q),
      emitting([
        [q, "1", far],
        [q, "x", far]
      ])
    )
  )
  expect(texts(await scheduledIn(redis, q))).toEqual(["2", "x", "1", "x"])
})

test("a paused queue keeps its due records scheduled, and shows their age", async () => {
  const q = queueOf("q")
  const { redis, take } = await open(testRedis(), [q])
  await run(setPaused(redis, q, true))
  await schedule(redis, q, [
    ["due", { atMs: 0 }],
    ["later", far]
  ])
  expect(await take(q)).toEqual([])
  await until(async () => (await run(readStatus(redis, q))).oldestSeconds > 0)
  expect(await run(readStatus(redis, q))).toMatchObject({ state: "paused", waiting: 0, scheduled: 2 })
  await run(setPaused(redis, q, false))
  expect(await take(q)).toEqual(["due"])
})

test("a key of another type stops an emit and a run before anything is changed, and shows in the status", async () => {
  const [q, out] = [queueOf("q"), queueOf("out")]
  const { redis, sourceOf, claimOne } = await open(testRedis(), [q, out])
  const key = queueKeys(out, false).scheduled
  const claim = await claimOne(q)
  const acknowledge = () =>
    run(
      sourceOf(q).acknowledge(
        claim,
        emitting([
          [out, "now"],
          [out, "later", far]
        ])
      )
    )
  await redis.set(key, "text")
  await expect(acknowledge()).rejects.toThrow(`"${key}" holds a string, not a zset`)
  expect(await run(readStatus(redis, out))).toMatchObject({ state: "held", waiting: 0, scheduled: null })
  await redis.del(key)
  await acknowledge()
  await redis.set("out", "text")
  const all = await run(surveyScheduled(redis, out))
  await expect(run(takeScheduled(redis, out, all, "run-now"))).rejects.toThrow('"out" holds a string')
  expect(texts(await scheduledIn(redis, out))).toEqual(["later"])
})

test("on Cluster, records for this slot and for others arrive once, beside immediate ones, when a step is repeated", async () => {
  const q = queueOf("q")
  const targets = ["list", "stream"].flatMap((source) => [queueOf(`{q}${source}`, source), queueOf(source, source)])
  const { redis, sourceOf, claimOne, take } = await open(clusterRedis(), [q, ...targets])
  const claim = await claimOne(q)
  const outcome = emitting(
    targets.flatMap((it) => [
      [it, "later", far],
      [it, "due", { atMs: 0 }],
      [it, "now"]
    ])
  )
  // The far ones are sent, and then the acknowledgement is refused.
  await redis.set("{q}list", "text")
  await expect(run(sourceOf(q).acknowledge(claim, outcome))).rejects.toThrow("holds a string")
  expect(texts(await scheduledIn(redis, queueOf("list")))).toEqual(["due", "later"])
  await redis.del("{q}list")
  for (const _ of [1, 2]) await run(sourceOf(q).acknowledge(claim, outcome))
  for (const target of targets) {
    expect(await take(target)).toEqual(["now", "due"])
    expect(await run(takeScheduled(redis, target, await run(surveyScheduled(redis, target)), "run-now"))).toBe(1)
    expect(await take(target)).toEqual(["later"])
  }
})

test("a full Redis refuses more scheduled records, but lets them come due, be run and be cancelled", async () => {
  const [q, out] = [queueOf("q"), queueOf("out")]
  const { redis, sourceOf, claimOne, take } = await open(testRedis({ appendonly: "no" }), [q, out])
  await schedule(redis, out, [
    ["due", { atMs: 0 }],
    ["run", far],
    ["cancelled", far]
  ])
  const claim = await claimOne(q)
  const acknowledge = () => run(sourceOf(q).acknowledge(claim, emitting(range(100).map((n) => [out, String(n), far]))))
  await redis.config("SET", "maxmemory", 1)
  await expect(acknowledge()).rejects.toThrow(
    /no room .* delayed emits in "millrace:\{out\}:scheduled"\. .* cancel some/
  )
  const [, { id }] = await scheduledIn(redis, out)
  expect(await take(out)).toEqual(["due"])
  expect(await run(takeScheduled(redis, out, { ids: [id] }, "run-now"))).toBe(1)
  expect(await run(takeScheduled(redis, out, await run(surveyScheduled(redis, out)), "cancel"))).toBe(1)
  expect(await take(out)).toEqual(["run"])
  await redis.config("SET", "maxmemory", 0)
  await acknowledge()
  expect(await scheduledIn(redis, out)).toHaveLength(100)
})

test("scheduled records leave Redis's reserve, so that their queue's handler has room to emit", async () => {
  const [q, out] = [queueOf("q"), queueOf("out")]
  const { redis, sourceOf, claimOne } = await open(testRedis({ appendonly: "no" }), [q, out])
  const usedBytes = async () => Number(/used_memory:(\d+)/.exec(await redis.info("memory"))?.[1])
  const limit = (await usedBytes()) + 4 * 2 ** 20
  await redis.config("SET", "maxmemory", limit)
  const outcome = emitting(range(50).map(() => [out, "x".repeat(1_000), far]))
  const fill = async () => {
    for (;;) await run(sourceOf(q).acknowledge(await claimOne(q), outcome))
  }
  await expect(fill()).rejects.toThrow("no room")
  expect(limit - (await usedBytes())).toBeGreaterThan(limit / 6)
})

test("the first release's ACL lets records be scheduled, come due, and be listed, run and cancelled", async () => {
  const { client, config } = await testRedis()
  const rules = readPage("test/upgrade/project/acl.txt").trim().split(/\s+/)
  await client.call("ACL", "SETUSER", "worker", "on", `>${config.password}`, ...rules)
  const queues = [queueOf("list"), queueOf("stream", "stream")]
  const { redis, sourceOf, claimOne, take } = await open({ config: { ...config, username: "worker" } }, queues)
  for (const q of queues) {
    const emits = emitting([
      [q, "due", { atMs: 0 }],
      [q, "run", far],
      [q, "cancelled", far]
    ])
    await run(sourceOf(q).acknowledge(await claimOne(q), emits))
    expect(await take(q)).toEqual(["due"])
    await run(takeScheduled(redis, q, { ids: [(await scheduledIn(redis, q))[0].id] }, "run-now"))
    expect(await run(readStatus(redis, q))).toMatchObject({ waiting: 1, scheduled: 1 })
    expect(await run(takeScheduled(redis, q, await run(surveyScheduled(redis, q)), "cancel"))).toBe(1)
  }
  expect(await client.call("ACL", "LOG")).toEqual([])
})

test("an id finds its record among thousands of the same time, and its place after the record has gone", async () => {
  const q = queueOf("q")
  const { redis } = await open(testRedis(), [q])
  await schedule(
    redis,
    q,
    range(5_000).map((n) => [String(n), { atMs: FAR_MS + Math.floor(n / 3_000) }])
  )
  const all = await scheduledIn(redis, q)
  expect(texts(all)).toEqual(range(5_000).map(String))
  const ids = [4_999, 0, 3_000, 2_999, 1, 1].map((n) => all[n].id)
  expect(texts(await collect(findScheduled(redis, q, ids)))).toEqual(["0", "1", "2999", "3000", "4999"])
  expect(await run(takeScheduled(redis, q, { ids }, "run-now"))).toBe(5)
  expect(await run(takeScheduled(redis, q, { ids }, "cancel"))).toBe(0)
  expect(await collect(findScheduled(redis, q, ids))).toEqual([])
  expect((await redis.lrange("q", 0, -1)).reverse()).toEqual(["0", "1", "2999", "3000", "4999"])
  expect(texts(await collect(readScheduled(redis, q, { from: all[2_999].id, limit: 2 })))).toEqual(["3001", "3002"])
  expect(await run(surveyScheduled(redis, q, all[2_999].id, 50))).toMatchObject({
    total: 4_995,
    before: 2_997,
    previous: all[2_949].id
  })
})

test("to run all takes those that were seen, in order, and leaves later ones wherever they stand", async () => {
  const q = queueOf("q")
  const { redis } = await open(testRedis(), [q])
  const spread = (prefix: string) => range(3_000).map((n) => [prefix + (2_999 - n), { atMs: FAR_MS - n }] as const)
  await schedule(redis, q, spread(""))
  const { seen } = await run(surveyScheduled(redis, q))
  await schedule(redis, q, [...spread("new"), ...range(2_500).map(() => ["new", { delayMs: 3_600_000 }] as const)])
  expect(texts(await collect(readScheduled(redis, q, { limit: 2, seen })))).toEqual(["0", "1"])
  expect(await run(takeScheduled(redis, q, { seen }, "run-now"))).toBe(3_000)
  expect((await redis.lrange("q", 0, -1)).reverse()).toEqual(range(3_000).map(String))
  expect(await scheduledIn(redis, q)).toHaveLength(5_500)
})

test("a worker and two operators at once take each record exactly once", async () => {
  const q = queueOf("q")
  const { redis, take } = await open(testRedis(), [q])
  await schedule(
    redis,
    q,
    range(15_000).map((n) => [String(n), { atMs: 0 }])
  )
  const all = await run(surveyScheduled(redis, q))
  const arrived: Array<string> = []
  const work = async () => {
    for (let some = await take(q); some.length > 0; some = await take(q)) arrived.push(...some)
  }
  const [cancelled, ran] = await Promise.all([
    ...["cancel", "run-now"].map((fate) => run(takeScheduled(redis, q, all, fate))),
    work()
  ])
  await work()
  expect(Math.min(cancelled, ran, arrived.length - ran)).toBeGreaterThan(0)
  expect(arrived).toHaveLength(15_000 - cancelled)
  expect(arrived.map(Number)).toEqual([...new Set(arrived.map(Number))].sort((a, b) => a - b))
})

test("one script moves only a few megabytes of large records", async () => {
  const q = queueOf("q")
  const { redis, take } = await open(testRedis({ appendonly: "no" }), [q])
  await schedule(
    redis,
    q,
    range(24).map(() => [Buffer.alloc(2 ** 20), { atMs: 0 }])
  )
  await take(q)
  expect((await run(surveyScheduled(redis, q))).total).toBeGreaterThanOrEqual(16)
})

test("among many queues, one that has had a scheduled record is polled more often than the others", async () => {
  const queues = Array.from({ length: 20 }, (_, n) => ({ ...queueOf(`q${n}`), leaseSeconds: 15 }))
  const [q] = queues
  const { sourceOf, claim, claimOne } = await open(testRedis(), queues)
  expect(await claim(q)).toMatchObject({ _tag: "Idle", waitMs: 10_000 })
  await run(sourceOf(q).acknowledge(await claimOne(q), emitting([[q, "due", { atMs: 0 }]])))
  await run(sourceOf(q).acknowledge(await claim(q), emptyOutcome()))
  expect(await claim(q)).toMatchObject({ _tag: "Idle", waitMs: 1_200 })
})
