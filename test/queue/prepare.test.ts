import { SqlClient } from "@effect/sql/SqlClient"
import { Context, Effect, Fiber, Layer, Schedule } from "effect"
import { expect, test } from "vitest"
import { bindHandler } from "../../src/batch/bound-handler.ts"
import { tryRecord } from "../../src/batch/trial/try.ts"
import { replayDeadLetters } from "../../src/deadletter/remove.ts"
import { Delivery, ensureTransactionless, Handler, Tx } from "../../src/index.ts"
import { overruleHolds, readHolds } from "../../src/source/hold.ts"
import { readCounts } from "../../src/source/operate/counts.ts"
import { Database, databaseLayer } from "../../src/transaction/database.ts"
import { answers, answersDdl, Busy, caller, numbered, storedNumbers } from "../support/calls.ts"
import { pipeline, range } from "../support/pipeline.ts"
import { faultProxy } from "../support/proxy.ts"
import { openSession, runScoped, testDatabase, testRedis } from "../support/servers.ts"
import { until } from "../support/wait.ts"

const run = Effect.runPromise
const sorted = (numbers) => numbers.toSorted((a, b) => a - b)
const stored = async (p) => sorted(await storedNumbers(p))
const soon = { schedule: Schedule.intersect(Schedule.spaced(5), Schedule.recurs(2)) }
const query = (text: string) => Effect.flatMap(SqlClient, (sql) => sql.unsafe(text))

test("prepare runs outside any transaction, with the handler's services, `concurrency` at a time", async () => {
  const p = await pipeline(answersDdl)
  class Rates extends Context.Tag("Rates")<Rates, number>() {}
  const full = Effect.unsafeMakeLatch()
  const { handler, seen, called } = caller(
    Effect.fnUntraced(function* ({ n }) {
      yield* ensureTransactionless
      if (seen.running === 7) yield* full.open
      yield* full.await
      const [{ twice }] = yield* query(`SELECT ${n} * 2 AS twice`)
      return twice * (yield* Rates)
    }),
    { concurrency: 7, layer: Layer.succeed(Rates, 10) }
  )
  expect(await p.run(handler, numbered(60))).toEqual([])
  expect(await p.db.query("SELECT n, answer FROM answers ORDER BY n")).toEqual(
    range(60).map((n) => ({ n, answer: String(n * 20) }))
  )
  expect([seen.most, called()]).toEqual([7, range(60)])
})

test("prepare fails as process does, and one that outlasts the timeout is a dead letter", async () => {
  const p = await pipeline(answersDdl)
  let tries = 0
  const flaky = Effect.suspend(() => (++tries < 3 ? new Busy() : Effect.void))
  const calls = [
    Effect.fail("no"),
    Effect.die(new Error("bug")),
    Effect.never,
    new Busy(),
    Effect.retry(flaky, Schedule.forever),
    query("SELECT 1 / 0")
  ]
  const { handler, called } = caller(({ n }) => calls[n], { redeliver: { ...soon, while: (it) => it instanceof Busy } })
  const dead = await p.run(handler, [...numbered(7), "not JSON"], { timeoutSeconds: 3 })
  expect(
    Object.fromEntries(dead.map(({ text, reason }) => [text.match(/\d/)?.[0] ?? text, [reason.kind, reason.attempts]]))
  ).toEqual({
    0: ["failure", 1],
    1: ["defect", 1],
    2: ["timeout", 1],
    3: ["failure", 3],
    5: ["refused", 1],
    "not JSON": ["undecodable", 1]
  })
  expect(await stored(p)).toEqual([4, 6])
  expect(sorted(called())).toEqual([0, 1, 2, 3, 3, 3, 4, 5, 6])
})

test.each(["list", "stream"])(
  "on a %s, slow calls hold back no other record, and each keeps its id",
  async (source) => {
    const p = await pipeline(answersDdl, {}, { source })
    const slow = Effect.unsafeMakeLatch()
    const ids = new Map()
    const { handler, seen } = caller(
      ({ n }, count) => (n % 20 === 3 ? slow.await : n % 7 === 0 && count === 1 ? new Busy() : undefined),
      {
        redeliver: soon,
        process: ({ n }) =>
          Effect.zipRight(
            Effect.map(Delivery, ({ id }) => ids.set(n, id)),
            Tx.add(answers, { n })
          )
      }
    )
    await p.push([...numbered(60), "x".repeat(100)])
    p.start(handler, { maxRecordBytes: 50 })
    await until(async () => (await stored(p)).length === 57)
    await until(async () => (await run(readCounts(p.redis.client, p.queueConfig()))).inFlight === 3)
    slow.unsafeOpen()
    await p.drained()
    expect(await stored(p)).toEqual(range(60))
    expect(await p.dead()).toMatchObject([{ text: "x".repeat(100) }])
    expect(seen.calls).toHaveLength(60 + 9)
    expect(seen.calls.filter(({ n, id }) => ids.get(n) !== id)).toEqual([])
    expect(new Set(ids.values()).size).toBe(60)
  }
)

test("conflicts, refused neighbours and split outcomes repeat no call", async () => {
  const p = await pipeline(`${answersDdl}; CREATE TABLE total (sum int); INSERT INTO total VALUES (0)`)
  let runs = 0
  const { handler, called } = caller(() => Effect.sleep(1), {
    concurrency: 20,
    process: Effect.fnUntraced(function* ({ n }) {
      runs++
      if (n % 50 === 0 && (yield* Tx.attempt) === 1) yield* query("DO $$ BEGIN RAISE SQLSTATE '40001'; END $$")
      yield* query("UPDATE total SET sum = sum + 1")
      yield* Tx.add(answers, { n: n % 30 === 1 ? -1 : n })
      if (n > 100 && n < 108) yield* Tx.emit("out", Buffer.alloc(2 ** 20))
    })
  })
  await p.push(numbered(150))
  for (const _ of range(2)) p.start(handler)
  await p.drained()
  expect(sorted(called())).toEqual(range(150))
  expect(runs).toBeGreaterThan(150)
  expect([await p.db.query("SELECT sum FROM total"), await p.redis.client.llen("out")]).toEqual([[{ sum: 145 }], 7])
})

test("an id outlasts a takeover, and differs for equal bytes and after a replay", async () => {
  const p = await pipeline(answersDdl)
  await p.push([{ n: 1 }, { n: 1 }])
  const hung = caller(() => Effect.never)
  const worker = p.start(hung.handler)
  await until(() => hung.seen.running === 2)
  await run(Fiber.interrupt(worker.fiber))
  await until(() => hung.seen.running === 0)

  const failing = caller(() => Effect.fail("no"))
  p.start(failing.handler)
  await p.drained()
  await run(replayDeadLetters(p.redis.client, { name: "q" }, () => true))
  await until(() => failing.seen.calls.length === 4)
  const ids = failing.seen.calls.map(({ id }) => id)
  expect(ids.slice(0, 2)).toEqual(hung.seen.calls.map(({ id }) => id))
  expect(new Set(ids).size).toBe(4)
  for (const id of ids) expect(id).toMatch(/^[\da-f]{8}-[\da-f]{4}-4[\da-f]{3}-8[\da-f]{3}-[\da-f]{12}$/)
})

test("a duplicate is not prepared, unless its twin fails", async () => {
  const p = await pipeline(answersDdl)
  const { handler, called } = caller(({ n }) => (n === 2 ? Effect.fail("no") : undefined), { dedupe: ({ k }) => k })
  const records = [
    [0, "a"],
    [1, "a"],
    [2, "b"],
    [3, "b"],
    [4, "b"],
    [-1, "c"],
    [5, "c"],
    [6, "d"]
  ].map(([n, k]) => ({ n, k }))
  expect(await p.run(handler, records)).toHaveLength(2)
  await p.run(handler, [
    { n: 7, k: "a" },
    { n: 8, k: "a" },
    { n: 9, k: "e" }
  ])
  expect(await storedNumbers(p)).toEqual([0, 3, 5, 6, 9])
  expect(sorted(called())).toEqual([-1, 0, 2, 3, 5, 6, 9])
})

test("an outage inside prepare retries it, even if it hides the error, and one after it does not", async () => {
  const db = await testDatabase(answersDdl)
  const proxy = await faultProxy(db)
  const p = await pipeline(undefined, { db: { ...proxy.server, query: db.query } })
  const away = Effect.unsafeMakeLatch()
  const read = Effect.mapError(query("SELECT 1"), () => new Busy())
  const { handler, seen, called } = caller(({ n }) => Effect.zipRight(away.await, n < 2 ? read : Effect.void))
  await p.push(numbered(4))
  p.start(handler)
  await until(() => seen.running === 4)
  proxy.state.refusing = true
  proxy.cutAll()
  away.unsafeOpen()
  await until(() => p.logs.some((line) => line.startsWith("PostgreSQL is unavailable")))
  proxy.state.refusing = false
  await p.drained()
  expect([await stored(p), await p.dead()]).toEqual([range(4), []])
  expect(sorted(called())).toEqual([0, 0, 1, 1, 2, 3])
})

test("a table that prepare lacks holds the queue until it is there, or others get through, or an operator overrules", async () => {
  const p = await pipeline(answersDdl)
  const { handler } = caller(({ k }) => Effect.asVoid(query(`SELECT FROM ${k}`)))
  const held = () => until(async () => (await run(readHolds(p.redis.client, { name: "q" })))[0])
  await p.push(numbered(3, () => "rates"))
  p.start(handler)
  expect(await held()).toMatchObject({
    records: 3,
    cause: expect.stringMatching(/^in `prepare`: relation "rates".*migratedb/)
  })
  await p.db.query("CREATE TABLE rates ()")
  await p.drained()
  expect([await stored(p), await p.dead()]).toEqual([range(3), []])

  await p.push([
    { n: 3, k: "nothing" },
    { n: 4, k: "rates" }
  ])
  await p.drained()
  await p.push([{ n: 5, k: "nothing" }])
  await run(overruleHolds(p.redis.client, { name: "q" }, [(await held()).id]))
  await p.drained()
  expect((await p.dead()).map(({ reason }) => reason.sqlstate)).toEqual(["42P01", "42P01"])
})

test("a lock that prepare waits out its time for blames no record", async () => {
  const p = await pipeline(`${answersDdl}; CREATE TABLE rates ()`)
  const locker = await openSession(p.db)
  await locker.query("BEGIN; LOCK rates")
  await p.push(numbered(3))
  p.start(caller(() => Effect.asVoid(query("SELECT FROM rates"))).handler, { timeoutSeconds: 2 })
  await until(() => p.logs.some((line) => /is held: `prepare` waited for PostgreSQL/.test(line)))
  await locker.query("COMMIT")
  await p.drained()
  expect([await stored(p), await p.dead()]).toEqual([range(3), []])
})

test("a lost reply to the division of a claim loses no record and repeats no call", async () => {
  const proxy = await faultProxy(await testRedis())
  const p = await pipeline(answersDdl, { redis: proxy.server })
  const slow = Effect.unsafeMakeLatch()
  const { handler, called } = caller(({ n }) => (n === 1 ? slow.await : undefined))
  await p.push(numbered(3))
  // The first sending only loads the script.
  const lost = proxy.once(/\$4\r\neval\r\n[\s\S]*"indexes"/, "cut before the reply")
  p.start(handler)
  await lost
  await until(async () => (await stored(p)).length === 2)
  slow.unsafeOpen()
  await p.drained()
  expect([await storedNumbers(p), called()]).toEqual([[0, 2, 1], range(3)])
})

test("an ordered queue prepares side by side, and stores in order", async () => {
  const p = await pipeline(answersDdl)
  const { handler, seen } = caller(({ n }) => Effect.sleep(20 - (n % 10) * 2))
  await p.run(handler, numbered(30), { ordered: true })
  expect([await storedNumbers(p), seen.most]).toEqual([range(30), 10])
})

test("a shutdown commits the calls that are under way", async () => {
  const p = await pipeline(answersDdl)
  const answered = Effect.unsafeMakeLatch()
  const { handler, seen, called } = caller(() => answered.await, { concurrency: 5 })
  await p.push(numbered(100))
  const worker = p.start(handler)
  await until(() => seen.running === 5)
  const stopped = worker.stop()
  answered.unsafeOpen()
  await stopped
  expect(await stored(p)).toEqual(called())
  const { inFlight, waiting } = await run(readCounts(p.redis.client, { name: "q" }))
  expect(inFlight + waiting).toBe(100 - called().length)
})

test("a trial prepares once, shows the value, and gives the verdict of a failure", async () => {
  const p = await pipeline(answersDdl)
  const { handler, called } = caller(({ n }) => (n === 0 ? Effect.as(Effect.log("calling"), "yes") : new Busy()), {
    redeliver: soon
  })
  const [passed, failed] = await runScoped(
    Effect.gen(function* () {
      const [{ server }, bound] = [yield* Database, yield* bindHandler(handler, p.queueConfig())]
      return yield* Effect.forEach(['{"n":0}', '{"n":1}'], (text) => tryRecord(server, bound, Buffer.from(text)))
    }).pipe(Effect.provide(databaseLayer(p.db.config)))
  )
  expect(passed).toMatchObject({
    verdict: { _tag: "Stored" },
    prepared: expect.stringContaining("yes"),
    logs: [{ message: "calling" }]
  })
  expect(failed).toMatchObject({
    decoded: "{ n: 1 }",
    verdict: { _tag: "Redelivered", delayMs: 5, reason: { message: "Busy" } }
  })
  expect([called(), await stored(p)]).toEqual([[0, 1], []])
})

test("without prepare, process gets one argument", async () => {
  const p = await pipeline()
  const counts = []
  await p.run(Handler.make({ process: (...args) => Effect.sync(() => counts.push(args.length)) }), ["a"])
  expect(counts).toEqual([1])
})
