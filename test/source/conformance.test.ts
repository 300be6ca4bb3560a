import { integer, pgTable } from "drizzle-orm/pg-core"
import { Effect, Schedule, Schema } from "effect"
import { Delivery, Handler, Payload, Tx } from "millrace"
import { expect, test } from "vitest"
import type { QueueConfig } from "../../src/config/config.ts"
import { dropDeadLetters, replayDeadLetters } from "../../src/deadletter/remove.ts"
import { emptyOutcome } from "../../src/record/outcome.ts"
import { openRedis } from "../../src/redis/connection.ts"
import { readCounts } from "../../src/source/operate/counts.ts"
import { setPaused } from "../../src/source/operate/pause.ts"
import { pushRecords } from "../../src/source/operate/push.ts"
import { readStatus } from "../../src/source/operate/status.ts"
import { redisSource } from "../../src/source/redis-source.ts"
import { pipeline, range } from "../support/pipeline.ts"
import { runScoped, testRedis } from "../support/servers.ts"
import { clusterRedis, sentinelRedis } from "../support/topologies.ts"
import { until } from "../support/wait.ts"
import { itemsDdl } from "../support/workers.ts"

const run = Effect.runPromise
const reason = { kind: "failure", message: "no", time: "2026-01-01T00:00:00.000Z", attempts: 1 } as const
const killing = (indexes: ReadonlyArray<number>) => ({
  ...emptyOutcome(),
  deadLetters: indexes.map((index) => ({ index, reason }))
})
const texts = (claim) => claim.records.map(String)

/** A queue of a behaviour's own, on servers that it shares with the others. */
const openQueue = (p, main, blocking, name: string, settings: Partial<QueueConfig>) => {
  const queue = p.queueConfig({ name, ...settings })
  // On Cluster, the first is in the queue's slot and the second is not.
  const targets = [`{${name}}-near`, `${name}-far`].map((name) => p.queueConfig({ ...settings, name }))
  const source = redisSource(queue, main, blocking, [queue, ...targets])
  const claim = (count = 1000, holder: string = crypto.randomUUID()) => run(source.claim(holder, count))
  const acknowledge = (claimed, outcome = emptyOutcome()) => run(source.acknowledge(claimed, outcome))
  return {
    p,
    redis: main,
    queue,
    targets,
    source,
    claim,
    acknowledge,
    push: (records: ReadonlyArray<unknown>) =>
      run(
        pushRecords(
          main,
          queue,
          records.map((it) => (Buffer.isBuffer(it) ? it : Buffer.from(String(it))))
        )
      ),
    counts: () => run(readCounts(main, queue)),
    /** What a worker on that queue would get. */
    recordsIn: async (target) => (await run(redisSource(target, main, blocking).claim("reader", 1000))).records
  }
}

type Open = (settings?: Partial<QueueConfig>) => ReturnType<typeof openQueue>

const behaviours: Record<string, (open: Open) => Promise<void>> = {
  "records come in order, and no more than were asked for": async (open) => {
    const { push, claim } = open()
    await push(range(1500))
    const claims = [await claim(1), await claim(1200), await claim()]
    expect(claims.map(({ records }) => records.length)).toEqual([1, 1200, 299])
    expect(claims.flatMap(texts)).toEqual(range(1500).map(String))
    expect(await claim()).toMatchObject({ _tag: "Idle", blocked: false })
  },

  "a repeated call gives the same claim": async (open) => {
    const { push, claim, counts } = open()
    await push(["a", "b", "c"])
    expect(await claim(2, "holder")).toEqual(await claim(2, "holder"))
    expect(await counts()).toMatchObject({ waiting: 1, inFlight: 2 })
  },

  "a claim is bounded in bytes, but always holds a record": async (open) => {
    const { push, claim } = open()
    await push([4.5, 1.5, 1.5, 1.5].map((mebibytes, i) => Buffer.alloc(mebibytes * 2 ** 20, i)))
    const claims = [await claim(), await claim(), await claim()]
    expect(claims.map(({ records }) => records.map((bytes) => bytes[0]))).toEqual([[0], [1, 2], [3]])
  },

  "an expired claim is taken over, and its old holder cannot renew it": async (open) => {
    const { push, claim, source } = open({ leaseSeconds: 0.02 })
    await push(["a"])
    const first = await claim()
    const second = await until(async () => {
      const claimed = await claim(1, "second")
      return claimed._tag === "Claim" && claimed
    })
    expect(second).toEqual({ ...first, holder: "second", inherited: true, takeovers: 1, left: undefined })
    for (const extend of [source.renew, (claimed) => source.confirm(claimed, new Map())])
      expect([await run(extend(first)), await run(extend(second))]).toEqual([false, true])
  },

  "a claim that is handed back comes before the waiting records": async (open) => {
    const { push, claim, source } = open()
    await push(["a", "b"])
    const first = await claim(1)
    await run(source.handBack(first.holder))
    expect(await claim(5, "second")).toEqual({ ...first, holder: "second", inherited: true, takeovers: 0 })
  },

  "an ordered queue gives one claim at a time": async (open) => {
    const { push, claim, acknowledge } = open({ ordered: true })
    await push(["a", "b"])
    const first = await claim(1)
    expect(await claim()).toMatchObject({ _tag: "Idle", blocked: true })
    await acknowledge(first)
    expect(texts(await claim())).toEqual(["b"])
  },

  "an exchange acknowledges one claim and makes the next, once however often it is called": async (open) => {
    const { push, claim, source, counts } = open({ ordered: true })
    await push(["a", "b", "c", "d"])
    const first = await claim(2)
    const [once, again] = [await run(source.exchange("next", 1, first)), await run(source.exchange("next", 1, first))]
    expect([once.acknowledged, texts(once.next)]).toEqual([true, ["c"]])
    expect(again).toEqual({ acknowledged: false, next: once.next })
    expect(await counts()).toMatchObject({ waiting: 1, inFlight: 1, totals: { stored: 2, dead: 0, redelivered: 0 } })
  },

  "a claim that took the last record says how to wait for the next": async (open) => {
    const { push, claim, source } = open()
    await push(["a", "b"])
    expect((await claim(1)).left).toBeUndefined()
    const { left } = await claim(1)
    const idle = await claim()
    expect(left).toEqual({ ...idle, waitMs: 1000 })
    const waiting = run(source.wait({ ...left, waitMs: 600_000 }))
    await push(["c"])
    await waiting
    expect(texts(await claim())).toEqual(["c"])
  },

  "a wait ends with the next record, and consumes nothing": async (open) => {
    const { push, claim, source } = open()
    const waiting = run(source.wait({ ...(await claim()), waitMs: 600_000 }))
    await push(["a"])
    await waiting
    expect(texts(await claim())).toEqual(["a"])
  },

  "dead letters are byte for byte, and a second acknowledgement adds none": async (open) => {
    const { p, redis, queue, push, claim, acknowledge } = open()
    const bad = [Buffer.from(range(256)), Buffer.of(), Buffer.from(" 1 2 - \r\n")]
    await push(["good", ...bad])
    const [claimed, outcome] = [await claim(), killing([1, 2, 3])]
    expect([await acknowledge(claimed, outcome), await acknowledge(claimed, outcome)]).toEqual([true, false])
    const key = redis.isCluster ? `errors-{${queue.name}}` : `errors-${queue.name}`
    expect(await redis.lrangeBuffer(key, 0, -1)).toEqual(bad.toReversed())
    expect((await p.dead(queue.name)).map((letter) => letter.reason)).toEqual([reason, reason, reason])
  },

  "a replay brings the chosen dead letters back in order, twins too": async (open) => {
    const { p, redis, queue, push, claim, acknowledge } = open()
    const records = ["twin", "twin", ...range(12).map(String), "", "stays"]
    await push(records)
    await acknowledge(await claim(), killing(range(records.length)))
    const stays = (await p.dead(queue.name)).at(-1).digest
    expect(await run(replayDeadLetters(redis, queue, ({ digest }) => digest !== stays))).toBe(records.length - 1)
    expect(texts(await claim())).toEqual(records.slice(0, -1))
    expect(await p.dead(queue.name)).toMatchObject([{ text: "stays", reason }])
  },

  "emits arrive once and in order, in any slot": async (open) => {
    const { targets, push, claim, acknowledge, recordsIn } = open()
    await push(["a"])
    const sent = [Buffer.of(0xff, 0), Buffer.of(), Buffer.from("last")]
    const emits = sent.flatMap((bytes) =>
      targets.map(({ name }) => ({ queue: name, base64: bytes.toString("base64") }))
    )
    const [claimed, outcome] = [await claim(), { ...emptyOutcome(), emits }]
    expect([await acknowledge(claimed, outcome), await acknowledge(claimed, outcome)]).toEqual([true, false])
    for (const target of targets) expect(await recordsIn(target)).toEqual(sent)
  },

  "an emit is pushed as its target takes records, in any slot": async (open) => {
    const { p, redis, queue, push, claim } = open()
    const kinds = [{ source: "list" }, { source: "list", pushedBy: "rpush" }, { source: "stream", field: "*" }] as const
    const targets = kinds.flatMap((kind, i) =>
      [`{${queue.name}}-${i}`, `${queue.name}-${i}`].map((name) => p.queueConfig({ ...kind, name }))
    )
    const sent = ['{"n":1}', '{"n":2}']
    const emits = sent.flatMap((text) => targets.map(({ name }) => ({ queue: name, base64: btoa(text) })))
    await push(["a"])
    await run(redisSource(queue, redis, redis, targets).acknowledge(await claim(), { ...emptyOutcome(), emits }))
    const found = targets.map(async ({ name, source }) =>
      source === "list" ? redis.lrange(name, 0, -1) : (await redis.xrange(name, "-", "+")).map(([, it]) => it.join())
    )
    expect(await Promise.all(found)).toEqual([sent.toReversed(), sent, ["n,1", "n,2"]].flatMap((it) => [it, it]))
  },

  "a redelivery comes when it is due, with its history": async (open) => {
    const { push, claim, acknowledge, counts } = open()
    const bytes = Buffer.from(range(256))
    await push(["later", bytes])
    const history = { failures: 2, firstFailedAt: 1_767_225_600_000 }
    const first = await claim()
    const redeliveries = [3_600_000, 0].map((delayMs, index) => ({ index, delayMs, ...history }))
    await acknowledge(first, { ...emptyOutcome(), redeliveries })
    expect(await claim()).toMatchObject({ records: [bytes], histories: [history], entryIds: first.entryIds.slice(1) })
    expect(await counts()).toMatchObject({ waiting: 0, inFlight: 1, delayed: 1, totals: { redelivered: 2 } })
  },

  "a paused queue gives no claim until it is resumed": async (open) => {
    const { redis, queue, push, claim } = open()
    await push(["a", "b"])
    await claim(1)
    expect(await run(setPaused(redis, queue, true))).toEqual({ changed: true, inFlight: 1 })
    expect(await claim()).toMatchObject({ _tag: "Idle", blocked: true })
    await run(setPaused(redis, queue, false))
    expect(texts(await claim())).toEqual(["b"])
  },

  "counts follow the records": async (open) => {
    const { redis, queue, push, claim, acknowledge, counts } = open()
    expect(await counts()).toEqual({
      hasDue: false,
      waiting: 0,
      inFlight: 0,
      delayed: 0,
      totals: { stored: 0, dead: 0, redelivered: 0 }
    })
    await push(range(10))
    expect(await counts()).toMatchObject({ waiting: 10 })
    await acknowledge(await claim(3), killing([0]))
    await claim(2)
    const figures = { waiting: 5, inFlight: 2, delayed: 0, totals: { stored: 2, dead: 1, redelivered: 0 } }
    expect(await counts()).toMatchObject(figures)
    expect(await run(readStatus(redis, queue))).toMatchObject({ ...figures, dead: 1, cause: null })
  },

  "an oversize record is not sent to the worker, and is dead-lettered whole": async (open) => {
    const { p, queue, push, claim, acknowledge } = open({ maxRecordBytes: 4 })
    await push(["1234", "12345"])
    const claimed = await claim()
    expect(texts(claimed)).toEqual(["1234", ""])
    expect(claimed.rejects).toEqual([[1, expect.stringContaining("max_record_bytes")]])
    await acknowledge(claimed, killing([1]))
    expect(await p.dead(queue.name)).toMatchObject([{ text: "12345" }])
  },

  "a worker gives each record one outcome, and leaves no key but its totals": async (open) => {
    const { p, redis, queue, targets, push, recordsIn } = open()
    const items = pgTable("items", { n: integer().notNull() })
    const payload = Payload.json(Schema.Number)
    const handler = Handler.make({
      payload,
      redeliver: { while: (error) => error === "later", schedule: Schedule.recurs(1) },
      process: Effect.fnUntraced(function* (n: number) {
        yield* Tx.add(items, { n })
        if (n % 100 === 7) for (const { name } of targets) yield* Tx.emit(name, n, payload)
        if (n % 100 === 7 && (yield* Delivery).count === 1) return yield* Effect.fail("later")
      })
    })
    await p.db.query("TRUNCATE items")
    await push([-1, ...range(300), "{"])
    const worker = p.start(handler, { ...queue, batchSize: 100 }, targets)
    await p.drained(queue.name, queue)
    await worker.stop()
    expect((await p.db.query("SELECT n FROM items ORDER BY n")).map(({ n }) => n)).toEqual(range(300))
    expect((await p.dead(queue.name)).map(({ text }) => text).sort()).toEqual(["-1", "{"])
    for (const target of targets) expect((await recordsIn(target)).map(String).sort()).toEqual(["107", "207", "7"])

    await run(dropDeadLetters(redis, queue, () => true))
    const nodes = redis.isCluster ? redis.nodes("master") : [redis]
    const keys = await Promise.all(nodes.map((node) => node.keys(`millrace:{${queue.name}}:*`)))
    expect(keys.flat().filter((key) => !key.includes("-near"))).toEqual([expect.stringMatching(/:meta$/)])
  }
}

const [LIST, STREAM] = [{ source: "list" }, { source: "stream" }] as const

// Servers take longer to start than the behaviours take to check, so a test checks them all and names one that fails.
test.each([
  ["a list on one server", testRedis, [LIST]],
  ["a list that is pushed by RPUSH", testRedis, [{ ...LIST, pushedBy: "rpush" }]],
  ["a stream on one server", testRedis, [STREAM]],
  ["a list or a stream behind Sentinel", sentinelRedis, [LIST, STREAM]],
  ["a list or a stream on Cluster", clusterRedis, [LIST, STREAM]]
] as const)("%s has every behaviour of a source", async (_, start, sources) => {
  const p = await pipeline(itemsDdl, { redis: start() })
  const [main, blocking] = await runScoped(Effect.all([openRedis(p.config.redis), openRedis(p.config.redis)]))
  let queues = 0
  for (const source of sources) {
    for (const [behaviour, check] of Object.entries(behaviours)) {
      const open: Open = (settings) => openQueue(p, main, blocking, `q${++queues}`, { ...source, ...settings })
      await check(open).catch((error) => {
        error.message = `${source.source}: ${behaviour}: ${error.message}`
        throw error
      })
    }
  }
})
