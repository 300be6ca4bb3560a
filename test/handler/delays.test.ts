import { integer, pgTable } from "drizzle-orm/pg-core"
import { DateTime, Duration, Effect, Schedule, Schema } from "effect"
import { Delivery, Handler, Payload, Tx } from "millrace"
import { expect, test } from "vitest"
import { dueOf } from "../../src/record/due.ts"
import { readStatus } from "../../src/source/operate/status.ts"
import { pipeline, range } from "../support/pipeline.ts"
import { faultProxy } from "../support/proxy.ts"
import { FAR_MS, schedule, scheduledIn } from "../support/scheduled.ts"
import { testRedis } from "../support/servers.ts"
import { until } from "../support/wait.ts"
import { itemsDdl } from "../support/workers.ts"

const items = pgTable("items", { n: integer() })
const payload = Payload.json(Schema.Number)
const q = { name: "q" }
const handling = (process, more = {}) => Handler.make({ models: { items }, payload, process, ...more })
const later = (n: number, queue = "q") => Tx.emit(queue, n, payload, { at: FAR_MS })
const numbersIn = async (p) => (await scheduledIn(p.redis.client, q)).map(({ text }) => Number(text))

test("a handler's record comes back no earlier than its delay, each time", async () => {
  const p = await pipeline(itemsDdl)
  const timesMs: Array<number> = []
  const again = (n: number) => {
    timesMs[n] ??= Date.now()
    return n < 4 ? Tx.emit("q", n + 1, payload, n % 2 ? { delay: "60 millis" } : { at: Date.now() + 60 }) : Effect.void
  }
  p.start(handling(again))
  await p.push([0])
  await until(() => timesMs[4])
  for (const n of range(4)) expect(timesMs[n + 1] - timesMs[n]).toBeGreaterThanOrEqual(60)
})

test("records that fail, are refused, are redelivered or are run again schedule nothing more", async () => {
  const p = await pipeline(itemsDdl)
  const process = Effect.fnUntraced(function* (n: number) {
    yield* later(n)
    yield* Tx.add(items, { n })
    if (n === 7 || (n === 8 && (yield* Delivery).count === 1)) yield* Effect.fail("no")
  })
  const dead = await p.run(handling(process, { redeliver: { while: () => true, schedule: Schedule.recurs(1) } }), [
    ...range(10),
    -1,
    10,
    -2,
    11
  ])
  expect(dead.map(({ text }) => text).sort()).toEqual(["-1", "-2", "7"])
  expect(await numbersIn(p)).toEqual([0, 1, 2, 3, 4, 5, 6, 9, 10, 11, 8])
})

test("a lost reply to the acknowledgement schedules once", async () => {
  const redis = await testRedis()
  const proxy = await faultProxy(redis)
  const p = await pipeline(itemsDdl, { redis: proxy.server })
  // The first one only teaches Redis the script.
  await p.run(handling(later), [1])
  const cut = proxy.once(new RegExp(`${FAR_MS} 2`), "cut before the reply")
  await p.run(handling(later), [2])
  await cut
  expect(await numbersIn(p)).toEqual([1, 2])
})

test("a worker that takes over a committed claim schedules its records from the ledger, for their times", async () => {
  const p = await pipeline(itemsDdl)
  const blocked = "millrace:{out}:scheduled"
  await p.redis.client.set(blocked, "text")
  const process = (n: number) =>
    Effect.all([Tx.add(items, { n }), later(n, "out"), Tx.emit("out", "x", undefined, { delay: "1 hour" })])
  const first = p.start(handling(process), {}, [{ name: "out" }])
  await p.push([1])
  await until(() => p.logs.some((line) => line.includes(blocked)))
  await Effect.runPromise(first.fiber.interruptAsFork(first.fiber.id()).pipe(Effect.zipRight(first.fiber.await)))
  await p.redis.client.del(blocked)
  const beforeMs = Date.now()
  expect(
    await p.run(
      handling(() => Effect.die("ran again")),
      []
    )
  ).toEqual([])
  expect(await scheduledIn(p.redis.client, { name: "out" })).toMatchObject([
    { text: "x", dueMs: expect.toSatisfy((ms) => ms > beforeMs + 3_600_000) },
    { text: "1", dueMs: FAR_MS }
  ])
  expect(await p.db.query("SELECT n FROM items")).toEqual([{ n: 1 }])
})

test("a run until the queues are empty takes the records that are due, and does not wait for later ones", async () => {
  const p = await pipeline(itemsDdl)
  await schedule(p.redis.client, q, [
    ...range(4_500).map((n) => [String(n), { atMs: 0 }] as const),
    ["-1", { atMs: FAR_MS }]
  ])
  await p.run(
    handling((n) => Tx.add(items, { n })),
    []
  )
  expect(await p.db.query("SELECT count(*)::int AS n, count(DISTINCT n)::int AS d FROM items")).toEqual([
    { n: 4_500, d: 4_500 }
  ])
  expect(await numbersIn(p)).toEqual([-1])
})

test("a delayed emit to a queue that is not configured holds the queue until the config has it", async () => {
  const p = await pipeline(itemsDdl)
  const handler = handling((n) => Effect.zipRight(Tx.add(items, { n }), Effect.ignore(later(n, "out"))))
  const first = p.start(handler)
  await p.push([1])
  const { cause } = await until(async () => {
    const status = await Effect.runPromise(readStatus(p.redis.client, q))
    return status.state === "held" && status
  })
  expect(cause).toContain('"out", which is no configured queue. Correct the name, or add that queue to the config')
  await first.stop()
  p.start(handler, {}, [{ name: "out" }])
  await p.drained()
  expect(await p.db.query("SELECT n FROM items")).toEqual([{ n: 1 }])
  expect(await scheduledIn(p.redis.client, { name: "out" })).toMatchObject([{ text: "1" }])
})

test("an immediate emit to a name that is not configured is pushed, with one warning", async () => {
  const p = await pipeline(itemsDdl, {}, { batchSize: 2 })
  await p.run(
    handling((n) => Tx.emit("remniders", n, payload)),
    range(6)
  )
  expect(await p.redis.client.llen("remniders")).toBe(6)
  expect(p.logs.filter((line) => line.includes("no configured queue"))).toEqual([
    expect.stringContaining('"remniders"')
  ])
})

test("a wrong time makes a dead letter that names the fix, even if the handler catches errors", async () => {
  const p = await pipeline(itemsDdl)
  const emits = [
    Tx.emit("q", "x", undefined, { delay: "3 dayz" }),
    Tx.emit("q", "x", { delay: "3 days" }),
    Tx.emit("q", "x", undefined, "3 days")
  ]
  const dead = await p.run(
    handling((n) => Effect.ignore(emits[n])),
    range(3)
  )
  expect(dead.map(({ reason }) => reason.message)).toEqual([
    expect.stringContaining('such as "3 days", not "3 dayz"'),
    expect.stringContaining("Tx.emit(queue, record, undefined, { delay"),
    expect.stringContaining("as { delay } or { at }")
  ])
  expect(await numbersIn(p)).toEqual([])
})

test.each([
  [{ delay: "3 days" }, { delayMs: 259_200_000 }],
  [{ delay: Duration.micros(1n) }, { delayMs: 1 }],
  [{ delay: -5 }, { delayMs: 0 }],
  [{ at: new Date(FAR_MS) }, { atMs: FAR_MS }],
  [{ at: DateTime.unsafeMakeZoned(FAR_MS, { timeZone: "Asia/Tokyo" }) }, { atMs: FAR_MS }],
  [{ at: FAR_MS + 0.5 }, { atMs: FAR_MS + 1 }],
  [{ at: new Date("1900-01-01") }, { atMs: 0 }],
  [{ delay: undefined }, undefined]
])("a time is read to the next whole millisecond: %#", (when, due) => {
  expect(dueOf("Tx.emit", when)).toEqual(due)
})

test.each([
  ...[Number.NaN, Number.POSITIVE_INFINITY, 1e15, null, "", "3", "soon", {}, new Date(0), [Number.NaN, 0]].map(
    (delay) => [{ delay }, "`delay` in"]
  ),
  ...[
    Number.NaN,
    Number.POSITIVE_INFINITY,
    Number.NEGATIVE_INFINITY,
    FAR_MS * 1000,
    null,
    "2100-01-01",
    new Date("x")
  ].map((at) => [{ at }, "`at` in"]),
  [{ delay: 1, at: 1 }, "not both"],
  ...[5, "3 days", new Date(0), Duration.days(1), [3, 0], DateTime.unsafeNow()].map((when) => [
    when,
    "as { delay } or { at }"
  ])
])("the time %o is refused", (when, words) => {
  expect(() => dueOf("Tx.emit", when)).toThrow(words)
})
