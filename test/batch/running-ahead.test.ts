import { setImmediate } from "node:timers/promises"
import { integer, pgTable } from "drizzle-orm/pg-core"
import { Effect, Schedule, Schema } from "effect"
import { Delivery, Handler, Payload, Tx } from "millrace"
import { describe, expect, test } from "vitest"
import { pipeline, range } from "../support/pipeline.ts"

const counters = pgTable("counters", { id: integer().primaryKey(), n: integer().notNull() })
const ddl = "CREATE TABLE counters (id int PRIMARY KEY, n int NOT NULL CHECK (n >= 0))"
const payload = Payload.json(Schema.Number)
const ordered = { ordered: true }

const withCounters = (count: number) =>
  pipeline(`${ddl}; INSERT INTO counters SELECT id, 0 FROM generate_series(0, ${count - 1}) id`)
const values = async ({ db }) => (await db.query("SELECT n FROM counters ORDER BY id")).map(({ n }) => n)

/** A service that notes when each call starts and ends. */
const outsideService = () => {
  const events: Array<string> = []
  const request = async (what: string) => {
    events.push(`start ${what}`)
    await setImmediate()
    events.push(`end ${what}`)
  }
  return { events, call: (what: string) => Effect.promise(() => request(what)) }
}
const oneAtATime = (calls: Array<string>) => calls.flatMap((what) => [`start ${what}`, `end ${what}`])

describe("outside calls start in record order, one at a time, once each, and with what was truly read", () => {
  const plainly = (call) => call
  const loads = [
    { name: "every record calls", records: 200, keys: 200, every: 1 },
    { name: "every record calls, on hot keys", records: 200, keys: 3, every: 1 },
    { name: "one record in 1,000 calls", records: 3000, keys: 3000, every: 1000 },
    { name: "one record in 1,000 calls, on hot keys", records: 3000, keys: 3, every: 1000 }
  ]
  const wrappers = Object.entries({
    "an uninterruptible region": Effect.uninterruptible,
    "an acquisition": (call) => Effect.scoped(Effect.acquireRelease(call, () => Effect.void)),
    "a release": (call) => Effect.scoped(Effect.acquireRelease(Effect.void, () => call)),
    "a timeout": (call) => Effect.timeout(call, "1 minute"),
    "a fiber of its own": (call) => Effect.flatten(Effect.fork(call))
  }).map(([where, wrap]) => ({ name: `the call is in ${where}`, records: 200, keys: 3, every: 7, wrap }))

  test.each([...loads, ...wrappers])("when $name", async ({ records, keys, every, wrap = plainly }) => {
    const p = await withCounters(keys)
    const { events, call } = outsideService()
    const calls = (record: number) => record % every === every >> 1
    const process = Effect.fnUntraced(function* (record: number) {
      const { id, n } = yield* Tx.find(counters, { id: record % keys })
      if (calls(record)) yield* wrap(call(`${record} saw ${n}`))
      yield* Tx.update(counters, { id }, { n: n + 1 })
    })
    expect(await p.run(Handler.make({ payload, process }), range(records), ordered)).toEqual([])
    const callers = range(records).filter(calls)
    expect(events).toEqual(oneAtATime(callers.map((record) => `${record} saw ${Math.floor(record / keys)}`)))
    expect(await values(p)).toEqual(range(keys).map((id) => Math.ceil((records - id) / keys)))
  })

  test("when a record calls both before and after its lookup", async () => {
    const p = await withCounters(1)
    const { events, call } = outsideService()
    const process = Effect.fnUntraced(function* (record: number) {
      yield* call(`${record} asks`)
      const { n } = yield* Tx.getOrCreate(counters, { id: 0, n: 0 }, { target: counters.id })
      yield* Tx.upsert(counters, { id: 0, n: n + 1 }, { target: counters.id })
      yield* call(`${record} saw ${n}`)
    })
    expect(await p.run(Handler.make({ payload, process }), range(50), ordered)).toEqual([])
    expect(events).toEqual(oneAtATime(range(50).flatMap((record) => [`${record} asks`, `${record} saw ${record}`])))
  })

  test("when the lookup lies between an acquisition and its release", async () => {
    const p = await withCounters(1)
    const { events, call } = outsideService()
    const increment = Effect.flatMap(Tx.find(counters, { id: 0 }), ({ n }) =>
      Tx.update(counters, { id: 0 }, { n: n + 1 })
    )
    // The acquisition does not wait, so a run may be dropped while it holds something whose release calls out.
    const process = (record: number) =>
      Effect.acquireUseRelease(
        Effect.void,
        () => increment,
        () => call(`${record} releases`)
      )
    expect(await p.run(Handler.make({ payload, process }), range(50), ordered)).toEqual([])
    expect(events).toEqual(oneAtATime(range(50).map((record) => `${record} releases`)))
    expect(await values(p)).toEqual([50])
  })
})

describe("a stale read has no outcome", () => {
  // Each record needs the row that the one before it makes, so only a stale read finds it absent.
  const chain = (ifAbsent, options = {}) =>
    Handler.make({
      payload,
      ...options,
      process: Effect.fnUntraced(function* (id: number) {
        const previous = yield* Tx.find(counters, { id: id - 1 })
        if (previous === undefined) return yield* ifAbsent(id)
        yield* Tx.add(counters, { id, n: previous.n + (yield* Delivery).count })
      })
    })
  const redeliver = { schedule: Schedule.recurs(200) }

  test.each([
    ["fails", chain(() => Effect.fail("absent"))],
    ["throws", chain(() => JSON.parse("absent"))],
    ["asks for redelivery", chain(() => Effect.fail("absent"), { redeliver })],
    ["writes a row that the server refuses", chain((id) => Tx.add(counters, { id, n: -1 }))],
    ["writes a value that cannot be sent", chain((id) => Tx.add(counters, { id, n: "\0" }))],
    ["looks up a malformed key", chain(() => Tx.find(counters, { id: "absent" }))],
    ["runs SQL that fails", chain(() => Tx.query((db) => db.execute("SELECT 1 / 0")))],
    ["emits", chain(() => Tx.emit("out", "absent"))],
    ["hangs", chain(() => Effect.never)]
  ])("when it leads to a step that %s", async (_, handler) => {
    const p = await withCounters(1)
    expect(await p.run(handler, range(100).slice(1), ordered)).toEqual([])
    expect(await values(p)).toEqual(range(100))
    expect(await p.redis.client.llen("out")).toBe(0)
  })

  test("when another session has made the row since an earlier batch missed it", async () => {
    const p = await pipeline(ddl)
    p.start(
      chain(() => Effect.fail("absent")),
      ordered
    )
    await p.push(["1"])
    await p.drained()
    await p.db.query("INSERT INTO counters VALUES (0, 5)")
    await p.push([" 1"])
    await p.drained()
    expect([(await p.dead()).map(({ text }) => text), await values(p)]).toEqual([["1"], [5, 6]])
  })

  test("when the record that made the row is refused later", async () => {
    const p = await withCounters(1)
    const process = Effect.fnUntraced(function* (record: number) {
      const { n } = yield* Tx.find(counters, { id: 0 })
      if (n >= 1000) return yield* Effect.fail("saw a write that never counted")
      yield* Tx.update(counters, { id: 0 }, { n: record === 20 ? 1000 : n + 1 })
      if (record === 20) yield* Tx.add(counters, { id: 1, n: -1 })
    })
    const dead = await p.run(Handler.make({ payload, process }), range(40), ordered)
    expect(dead).toMatchObject([{ text: "20", reason: { sqlstate: "23514" } }])
    expect(await values(p)).toEqual([39])
  })
})
