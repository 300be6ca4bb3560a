import { SqlClient } from "@effect/sql"
import { integer, pgTable } from "drizzle-orm/pg-core"
import { Context, Effect, Layer, Schedule, Schema } from "effect"
import { Delivery, Handler, Lazy, Payload, Tx } from "millrace"
import { expect, test } from "vitest"
import { Redeliver, redeliverOrFail } from "../../src/batch/redeliver.ts"
import { pipeline, range } from "../support/pipeline.ts"
import { until } from "../support/wait.ts"
import { itemsDdl } from "../support/workers.ts"

const items = pgTable("items", { n: integer().notNull() })
const payload = Payload.json(Schema.Number)
const stored = async ({ db }) => (await db.query("SELECT n FROM items ORDER BY n")).map(({ n }) => n)

test("emits and afterCommit happen once, and only for what commits", async () => {
  const p = await pipeline(itemsDdl)
  const after: Array<unknown> = []
  const process = Effect.fnUntraced(function* (n: number) {
    const sql = yield* SqlClient.SqlClient
    yield* Tx.emit("typed", n * 10, payload)
    yield* Effect.ignore(sql.withTransaction(Effect.zipRight(Tx.emit("typed", "undone"), Effect.fail("no"))))
    yield* Tx.emit("raw", Buffer.of(0xff, n))
    yield* Tx.afterCommit(Effect.fail("logged"))
    yield* Tx.afterCommit(Effect.map(sql`SELECT n FROM items WHERE n = ${n}`, (rows) => after.push(...rows)))
    yield* Tx.add(items, { n })
  })
  expect(await p.run(Handler.make({ payload, process }), [1, -1, 2])).toHaveLength(1)
  expect(await p.redis.client.lrange("typed", 0, -1)).toEqual(["20", "10"])
  expect(await p.redis.client.lrangeBuffer("raw", 0, -1)).toEqual([Buffer.of(0xff, 2), Buffer.of(0xff, 1)])
  expect(after).toEqual([{ n: 1 }, { n: 2 }])
  expect(p.logs.filter((line) => line.includes("afterCommit failed"))).toHaveLength(2)
})

test("a lazy value is computed once for each record that uses it", async () => {
  const p = await pipeline(itemsDdl)
  let computed = 0
  const length = Lazy.make(Effect.map(Effect.delay(Delivery, 0), ({ bytes }) => ++computed * 100 + bytes.length))
  const process = (n: number) =>
    n === 0
      ? Effect.void
      : Effect.flatMap(Effect.all([length, length], { concurrency: 2 }), (ns) =>
          Tx.add(
            items,
            ns.map((n) => ({ n }))
          )
        )
  await p.run(Handler.make({ payload, process }), [7, 0, 77])
  expect(await stored(p)).toEqual([101, 101, 202, 202])
})

test("a service is built once and released, and writes through its early client belong to the record", async () => {
  const p = await pipeline(itemsDdl)
  const events: Array<string> = []
  const Audit = Context.GenericTag<(n: number) => Effect.Effect<unknown, unknown>>("Audit")
  const layer = Layer.scoped(
    Audit,
    Effect.gen(function* () {
      yield* Effect.acquireRelease(
        Effect.sync(() => events.push("built")),
        () => Effect.sync(() => events.push("released"))
      )
      const sql = yield* SqlClient.SqlClient
      return (n: number) => sql`INSERT INTO items VALUES (${n})`
    })
  )
  const process = (n: number) =>
    Effect.flatMap(Audit, (audit) => Effect.zipRight(audit(n), n === 2 ? Effect.fail("no") : Effect.void))
  expect(await p.run(Handler.make({ payload, layer, process }), [1, 2, 3], { batchSize: 2 })).toHaveLength(1)
  expect([await stored(p), events]).toEqual([
    [1, 3],
    ["built", "released"]
  ])
})

test("a redelivered record waits in Redis through a restart, and does not hold up its queue", async () => {
  const p = await pipeline(itemsDdl)
  const handler = Handler.make({
    payload,
    redeliver: {
      while: (error) => error === "later",
      schedule: Schedule.intersect(Schedule.spaced("1 hour"), Schedule.recurs(2))
    },
    process: Effect.fnUntraced(function* (n: number) {
      const { count } = yield* Delivery
      yield* Tx.add(items, { n: n + count })
      if (n === 10 && count === 1) return yield* Effect.fail("later")
      if (n === 20 || n === 30) return yield* Effect.fail(n === 20 ? "later" : "never")
    })
  })
  const delayed = "millrace:{q}:delayed"
  const runUntilDelayed = async (count: number) => {
    const worker = p.start(handler)
    await until(async () => (await p.redis.client.zcount(delayed, Date.now() + 3_000_000, "+inf")) === count)
    await worker.stop()
    // An hour passes.
    await p.redis.client.zunionstore(delayed, 1, delayed, "WEIGHTS", 0)
  }
  await p.push([10, " 20\n", 30, 40])
  await runUntilDelayed(2)
  expect(await stored(p)).toEqual([41])
  await runUntilDelayed(1)
  expect(await p.run(handler, [])).toMatchObject([
    { text: "30", reason: { message: "never", attempts: 1 } },
    { text: " 20\n", reason: { message: "later", attempts: 3 } }
  ])
  expect(await stored(p)).toEqual([12, 41])
})

test("a redelivery schedule is rebuilt from the count and the first failure's time", async () => {
  const schedule = Schedule.exponential("1 minute").pipe(Schedule.upTo("1 hour"))
  const next = (failures: number, minutesAgo: number) =>
    Effect.runPromise(
      Effect.flip(redeliverOrFail(schedule, "error", { failures, firstFailedAt: Date.now() - minutesAgo * 60_000 }))
    )
  expect(await next(3, 7)).toMatchObject(
    new Redeliver("error", { failures: 4, firstFailedAt: expect.any(Number), delayMs: 8 * 60_000 })
  )
  expect(await next(3, 61)).toBe("error")
})

test("a dedupe key has one effect across batches and workers, and a failed record does not use it up", async () => {
  const p = await pipeline(itemsDdl)
  const handler = Handler.make({ payload, dedupe: (n) => `\0${Math.abs(n)}`, process: (n) => Tx.add(items, { n }) })
  expect(await p.run(handler, [-1, 1, 1, 2])).toMatchObject([{ text: "-1" }])
  for (const isolation of ["read committed", "serializable"] as const)
    p.start({ ...handler, isolation }, { batchSize: 7 })
  expect(
    await p.run(
      handler,
      range(900).map((n) => Math.floor(n / 9)),
      { batchSize: 7 }
    )
  ).toHaveLength(1)
  expect(await stored(p)).toEqual(range(100))
})

test("with dedupe a record is decoded once, and afresh if it runs again", async () => {
  const p = await pipeline(itemsDdl)
  const decoded: Array<number> = []
  const counted = Schema.Struct({ n: Schema.Number }).pipe(Schema.filter(({ n }) => decoded.push(n) > 0))
  const handler = Handler.make({
    payload: Payload.json(counted),
    dedupe: ({ n }) => String(n),
    process: (record) => Tx.add(items, { n: Object.assign(record, { n: record.n * 10 }).n })
  })
  await p.run(handler, [{ n: 1 }, { n: 2 }])
  expect(decoded).toEqual([1, 2])
  // The refused row rewinds its neighbour, which `process` had changed.
  expect(await p.run(handler, [{ n: 3 }, { n: -4 }])).toHaveLength(1)
  expect(await stored(p)).toEqual([10, 20, 30])
})

test("an expired dedupe key is pruned, and has its effect again", async () => {
  const p = await pipeline(itemsDdl)
  const handler = Handler.make({ payload, dedupe: String, process: (n) => Tx.add(items, { n }) })
  p.start(handler, { dedupeSeconds: 0.1 })
  for (const count of [1, 2]) {
    await p.push([5])
    await until(
      async () => (await stored(p)).length === count && (await p.db.query("SELECT FROM millrace.dedupe")).length === 0
    )
  }
  expect(await stored(p)).toEqual([5, 5])
})

test("a retry schedule that runs out dead-letters the one record that keeps conflicting", async () => {
  const p = await pipeline(itemsDdl)
  const process = Effect.fnUntraced(function* (n: number) {
    yield* Tx.add(items, { n })
    if (n === 5) yield* Tx.query((db) => db.execute("DO $$ BEGIN RAISE serialization_failure; END $$"))
  })
  const dead = await p.run(Handler.make({ payload, process, retry: Schedule.recurs(2) }), range(9))
  expect(dead).toMatchObject([
    { text: "5", reason: { kind: "conflict", attempts: 3, message: expect.stringContaining("CannotRetryAnymore") } }
  ])
  expect(await stored(p)).toEqual([0, 1, 2, 3, 4, 6, 7, 8])
})

test("a misspelled or ill-typed option is refused by name", () => {
  const process = () => Effect.void
  expect(() => Handler.make({ process, dedup: String })).toThrow("no option `dedup`")
  expect(() => Handler.make({ process, isolation: "snapshot" })).toThrow("`isolation` in Handler.make must be one of")
  expect(() => Handler.make({})).toThrow("`process` in Handler.make must be a function")
})
