import { SqlClient } from "@effect/sql/SqlClient"
import { Effect, Fiber, Schedule, Schema } from "effect"
import { describe, expect, test } from "vitest"
import { Delivery, Handler, Payload, Tx } from "../../src/index.ts"
import { checkCompatible } from "../../src/processor/open-queues.ts"
import { readStatus } from "../../src/source/operate/status.ts"
import { readPage } from "../docs/examples.ts"
import { answers, answersDdl, Busy, caller, numbered, storedNumbers } from "../support/calls.ts"
import { pipeline, range } from "../support/pipeline.ts"
import { testRedis } from "../support/servers.ts"
import { until } from "../support/wait.ts"

const run = Effect.runPromise
const status = (p) => run(readStatus(p.redis.client, p.queueConfig()))
const key = ({ k }) => k
const every = (ms: number) => ({ schedule: Schedule.spaced(ms), while: (error) => error instanceof Busy })

/** A keyed handler that runs `step` in `prepare`, or else in `process`. */
const keyed = (place: string, step, options = {}) => {
  if (place === "prepare") return caller(step, { key, ...options }).handler
  return Handler.make({
    payload: Payload.json(Schema.Struct({ n: Schema.Number, k: Schema.optional(Schema.String) })),
    key,
    process: Effect.fnUntraced(function* (record) {
      yield* step(record, (yield* Delivery).count) ?? Effect.void
      yield* Tx.add(answers, { n: record.n })
    }),
    ...options
  })
}

describe.each(["process", "prepare"])("failing in %s", (place) => {
  test("a record that waits for its redelivery holds back its own key, in Redis, and no other", async () => {
    const p = await pipeline(answersDdl, {}, { batchSize: 7 })
    let isBusy = true
    const handler = keyed(place, ({ n }) => (n === 2 && isBusy ? new Busy() : undefined), { redeliver: every(300) })
    await p.push(numbered(40, (n) => (n % 2 === 0 ? "even" : `odd ${n}`)))
    p.start(handler)
    await until(async () => {
      const { waiting, delayed, inFlight } = await status(p)
      return waiting === 18 && delayed === 1 && inFlight === 0 && (await p.redis.client.llen("q")) === 0
    })
    expect(await storedNumbers(p)).toHaveLength(21)
    isBusy = false
    await p.drained()
    expect((await storedNumbers(p)).filter((n) => n % 2 === 0)).toEqual(range(20).map((n) => n * 2))
    expect((await status(p)).totals).toMatchObject({ stored: 40, dead: 0 })
    expect(await p.redis.client.exists("millrace:{q}:lines", "millrace:{q}:heads")).toBe(0)
  })

  test("a dead letter releases its key, and so does a record whose key fails", async () => {
    const p = await pipeline(answersDdl)
    const step = ({ n }, count) => (n === 1 ? (count < 3 ? new Busy() : Effect.fail("no")) : undefined)
    const records = [...numbered(3, () => "a"), { n: 3 }, "not JSON", { n: -1, k: "a" }, { n: 4, k: "a" }]
    const dead = await p.run(keyed(place, step, { redeliver: every(1) }), records)
    expect(await storedNumbers(p)).toEqual([0, 2, 4])
    expect(dead.map(({ reason }) => reason.kind).sort()).toEqual(["defect", "failure", "refused", "undecodable"])
    expect(dead.map(({ reason }) => reason.message)).toContain("TypeError: `key` must return a string, not undefined")
    expect((await status(p)).totals).toMatchObject({ stored: 3, dead: 4, redelivered: 2 })
  })

  test.each([
    ["list", 1],
    ["stream", 2]
  ])("on a %s, each key keeps its order through redeliveries, splits and takeovers (seed %i)", async (source, seed) => {
    const p = await pipeline(answersDdl, {}, { source, batchSize: 16 })
    const chance = (...parts: Array<number>) => Math.abs(Math.sin(parts.reduce((a, b) => a * 131 + b, seed)) * 1e4) % 1
    const records = numbered(160, (n) => `k${Math.floor(chance(n) ** 2 * 24)}`)
    const early = []
    const step = ({ n, k }, count) => {
      if (chance(n, count) < 0.12) return new Busy()
      if (place === "process") return chance(n, 99) < 0.04 ? Tx.emit("out", Buffer.alloc(2 ** 21)) : undefined
      return Effect.promise(async () => {
        const before = records.findLast((it) => it.k === k && it.n < n)
        if (before !== undefined && !(await storedNumbers(p)).includes(before.n)) early.push(n)
      })
    }
    const handler = keyed(place, step, { redeliver: every(3) })
    await p.push(records)
    let workers = [p.start(handler), p.start(handler)]
    for (const rows of [20, 60, 100]) {
      await until(async () => (await storedNumbers(p)).length >= rows)
      await run(Fiber.interrupt(workers[0].fiber))
      workers = [workers[1], p.start(handler)]
    }
    await p.drained()
    const byKey = (numbers) => numbers.toSorted((a, b) => records[a].k.localeCompare(records[b].k))
    expect(byKey(await storedNumbers(p))).toEqual(byKey(range(160)))
    expect(early).toEqual([])
  })
})

test("a slow call holds back its own key and no other, and keys are prepared side by side", async () => {
  const p = await pipeline(answersDdl)
  const slow = Effect.unsafeMakeLatch()
  const { handler, seen, called } = caller(({ n }) => (n === 0 ? slow.await : Effect.sleep(5)), { key })
  await p.push(numbered(50, (n) => `k${n % 10}`))
  p.start(handler)
  await until(async () => (await storedNumbers(p)).length === 45)
  expect(called().filter((n) => n % 10 === 0)).toEqual([0])
  slow.unsafeOpen()
  await p.drained()
  expect((await storedNumbers(p)).slice(45)).toEqual([0, 10, 20, 30, 40])
  expect([seen.most, seen.calls.length]).toEqual([10, 50])
})

test("the lines drain, in order, under a handler that no longer has a key", async () => {
  const p = await pipeline(answersDdl)
  await p.push(numbered(5, () => "a"))
  const worker = p.start(keyed("process", () => new Busy(), { redeliver: every(100) }))
  await until(async () => (await status(p)).delayed === 1)
  await worker.stop()
  // As a worker that knows no lines would leave it.
  await p.redis.client.del("millrace:{q}:heads")
  await p.run(
    keyed("process", () => undefined, { key: undefined }),
    []
  )
  expect(await storedNumbers(p)).toEqual(range(5))
})

test("a schema that reads the database sees what earlier records wrote, before its key is taken", async () => {
  const p = await pipeline(answersDdl)
  const follows = Schema.filterEffect((n) =>
    Effect.flatMap(SqlClient, (sql) =>
      Effect.map(sql`SELECT FROM answers WHERE n = ${n - 1}`, (rows) => n === 0 || rows.length > 0)
    )
  )
  const handler = Handler.make({
    payload: Payload.json(follows(Schema.Number)),
    key: String,
    process: (n) => Tx.add(answers, { n })
  })
  expect(await p.run(handler, [0, 1, 7, 2])).toMatchObject([{ text: "7" }])
  expect(await storedNumbers(p)).toEqual([0, 1, 2])
})

test("lines and divided claims need only the first release's ACL", async () => {
  const redis = await testRedis()
  const rules = readPage("test/upgrade/project/acl.txt").trim().split(/\s+/)
  await redis.client.call("ACL", "SETUSER", "worker", "on", `>${redis.config.password}`, ...rules)
  const p = await pipeline(
    answersDdl,
    { redis: { ...redis, url: redis.url.replace(/\/\/\w*:/, "//worker:") } },
    { name: "list" }
  )
  const step = ({ n }, count) => (n === 0 ? Effect.sleep(300) : n === 1 && count === 1 ? new Busy() : undefined)
  await p.run(
    keyed("prepare", step, { redeliver: every(1) }),
    numbered(6, (n) => `k${n % 2}`)
  )
  expect([p.config.redis.username, (await storedNumbers(p)).filter((n) => n % 2 === 0)]).toEqual(["worker", [0, 2, 4]])
})

test("an ordered queue refuses a key whose records are prepared side by side", async () => {
  const { handler } = caller(() => undefined, { key })
  const { problems } = await run(Effect.flip(checkCompatible({ queue: { name: "q", ordered: true }, handler })))
  expect(problems).toEqual([expect.stringContaining("Remove `ordered` or `key`")])
})

test("a backlog behind one key is passed over in large claims", async () => {
  const p = await pipeline(answersDdl)
  await p.db.query(`
    CREATE TABLE commits AS SELECT 0 AS n WHERE false;
    CREATE RULE counted AS ON INSERT TO millrace.ledger DO ALSO INSERT INTO commits VALUES (1)`)
  await p.push(numbered(4_000, (n) => (n < 3_999 ? "hot" : "other")))
  p.start(caller(({ n }) => (n === 0 ? Effect.never : undefined), { key }).handler)
  await until(async () => (await storedNumbers(p)).includes(3_999))
  expect((await p.db.query("SELECT FROM commits")).length).toBeLessThan(100)
})
