import { Effect, Schedule } from "effect"
import { Delivery, Handler, Tx } from "millrace"
import { Admin, Page, Reply } from "millrace/console"
import { measureHandler, testHandler, testPage } from "millrace/testing"
import { describe, expect, inject, test } from "vitest"
import { answers, Busy, caller, numbered } from "../support/calls.ts"

const { user, password, host, port } = inject("postgres")
const server = `postgresql://${user}:${password}@${host}:${port}/postgres`

const key = ({ k }) => k
const redeliver = { schedule: Schedule.spaced("1 hour") }
const stored = ({ rows }) => rows.answers.map(({ n }) => n)
const indexes = (records) => records.map(({ index }) => index)

describe.each(["prepare", "process"])("with a key, and a step in %s", (place) => {
  const keyed = (step) => {
    const made = caller(step, { key, redeliver })
    const { prepare, ...rest } = made.handler
    const process = (record) => Effect.zipRight(prepare(record), Tx.add(answers, { n: record.n }))
    return place === "prepare" ? made : { ...made, handler: Handler.make({ ...rest, process }) }
  }
  const records = numbered(8, (n) => `k${n % 2}`)

  test.each([1, 5])("each key keeps its order, and each record its id, in batches of %i", async (batchSize) => {
    const { handler, seen } = keyed(({ n }, count) => ([0, 4].includes(n) && count < 3 ? new Busy() : undefined))
    const result = await testHandler(handler, records, { server, batchSize, maxDeliveries: 3 })
    expect(stored(result)).toEqual([1, 3, 5, 7, 0, 2, 4, 6])
    expect([indexes(result.redeliveries), result.behind]).toEqual([[0, 0, 4, 4], []])
    expect(new Set(seen.calls.map(({ id }) => id)).size).toBe(8)
  })

  test("the records behind one that may come no more are listed", async () => {
    const { handler } = keyed(({ n }) => (n === 2 ? new Busy() : undefined))
    const result = await testHandler(handler, records, { server, batchSize: 5 })
    expect(stored(result).sort()).toEqual([0, 1, 3, 5, 7])
    expect([indexes(result.redeliveries), indexes(result.behind)]).toEqual([[2], [4, 6]])
  })

  test("measuring runs one key's records in turn, whatever the lanes", async () => {
    const { handler, seen, called } = keyed(() => Effect.sleep(2))
    await measureHandler(
      handler,
      numbered(5, () => "a"),
      { server, batchSize: 2, lanes: 4, rounds: 1 }
    )
    expect([seen.most, called()]).toEqual([1, [0, 1, 0, 1, 2, 3, 4]])
  })

  test("measuring does not count the records that never ran", async () => {
    const { handler } = keyed(() => Effect.delay(new Busy(), 50))
    const [result] = await measureHandler(
      handler,
      numbered(500, () => "a"),
      { server, batchSize: 100, rounds: 1 }
    )
    expect(result).toMatchObject({ redeliveries: 1, behind: 499 })
    expect(result.recordsPerSecond).toBeLessThan(21)
  })
})

test("conflicts repeat no prepare, and no more than `concurrency` run at once", async () => {
  const { handler, seen, called } = caller(({ n }) => Effect.as(Effect.sleep(2), `r${n}`), { concurrency: 3 })
  const result = await testHandler(handler, numbered(7), { server, conflicts: 3 })
  expect(result.rows.answers.map(({ answer }) => answer)).toEqual(numbered(7).map(({ n }) => `r${n}`))
  expect([seen.most, called()]).toEqual([3, [0, 1, 2, 3, 4, 5, 6]])
  expect(result).not.toHaveProperty("behind")
})

test("a record with no key keeps its id through redeliveries", async () => {
  const { handler, seen } = caller(({ n }) => (n === 1 ? new Busy() : undefined), { redeliver })
  await testHandler(handler, numbered(2), { server, maxDeliveries: 3 })
  const [other, first, ...later] = seen.calls.map(({ id }) => id)
  expect(later).toEqual([first, first])
  expect(first).not.toBe(other)
})

test("measured lanes share `concurrency`", async () => {
  const full = Effect.unsafeMakeLatch()
  const call = () => Effect.all([seen.running === 3 ? full.open : full.await, Effect.sleep(5)])
  const { handler, seen } = caller(call, { concurrency: 3 })
  await measureHandler(handler, numbered(8), { server, batchSize: 2, lanes: 4, rounds: 1 })
  expect(seen.most).toBe(3)
})

test("an emit shows its delay or its time, and else neither", async () => {
  const at = new Date("2030-01-01")
  const process = () =>
    Effect.forEach([undefined, { delay: 3000 }, { at }], (when) =>
      Effect.flatMap(Delivery, ({ bytes }) => Tx.emit("out", bytes, undefined, when))
    )
  const emit = { queue: "out", text: "a", bytes: Buffer.from("a") }
  const { emits } = await testHandler(Handler.make({ process }), ["a"], { server })
  expect(emits).toStrictEqual([emit, { ...emit, delayMs: 3000 }, { ...emit, at }])
})

test("a page of a handler with prepare and key is asked without a call", async () => {
  const admin = Admin.make({ pages: [Page.get("/one", () => Effect.succeed(Reply.json(1)))] })
  const { handler, called } = caller(() => undefined, { key, concurrency: 2, admin })
  expect([(await testPage(handler, "/one", { server })).body, called()]).toEqual(["1", []])
})
