import { Effect } from "effect"
import { describe, expect, test } from "vitest"
import { emptyOutcome, type Outcome } from "../../src/record/outcome.ts"
import { queueKeys } from "../../src/redis/keys.ts"
import { markArrivals } from "../../src/source/age.ts"
import { setPaused } from "../../src/source/operate/pause.ts"
import { readStatus } from "../../src/source/operate/status.ts"
import { redisSource } from "../../src/source/redis-source.ts"
import { queueWith } from "../support/config.ts"
import { push, range } from "../support/pipeline.ts"
import { testRedis } from "../support/servers.ts"
import { until } from "../support/wait.ts"

const run = Effect.runPromise

const open = async (kind: "list" | "stream") => {
  const { client } = await testRedis()
  const queue = queueWith({ source: kind, group: "g", field: "f", leaseSeconds: 60, maxRecordBytes: 99 })
  const source = redisSource(queue, client, client)
  let holders = 0
  const age = async () => (await run(readStatus(client, queue))).oldestSeconds
  /** The time now. It returns once the clock has moved on, so that what follows is clearly later. */
  const moment = async () => {
    const now = Date.now()
    await until(() => Date.now() > now + 30)
    return now
  }
  return {
    client,
    queue,
    keys: queueKeys(queue, false),
    source,
    age,
    moment,
    push: (...records: Array<string>) => push(client, queue, records),
    claim: (count = 1) => run(source.claim(`holder-${holders++}`, count)),
    finish: (claim, outcome: Partial<Outcome> = {}) =>
      run(source.acknowledge(claim, { ...emptyOutcome(), ...outcome })),
    /** The oldest record counts as having come by this time. */
    expectOlderThan: async (time: number) => {
      const leastMs = Date.now() - time
      expect(Math.round((await age()) * 1000)).toBeGreaterThanOrEqual(leastMs)
    },
    expectYoungerThan: async (time: number) => expect((await age()) * 1000).toBeLessThan(Date.now() - time)
  }
}

describe.each(["list", "stream"] as const)("on a %s", (kind) => {
  test("the age grows without workers, goes with the record into its claim, and ends with that", async () => {
    const it = await open(kind)
    expect(await it.age()).toBe(0)
    const before = await it.moment()
    await it.push("a")
    await it.age()
    const pushed = await it.moment()
    await it.expectOlderThan(pushed)
    await it.expectYoungerThan(before)
    await it.push("b")
    const [first, second] = [await it.claim(), await it.claim()]
    await it.finish(second)
    await run(it.source.handBack(first.holder))
    const inherited = await it.claim()
    await it.expectOlderThan(pushed)
    await it.finish(inherited)
    expect(await it.age()).toBe(0)
  })

  test("the age grows on a paused queue that only workers look at", async () => {
    const it = await open(kind)
    await run(setPaused(it.client, it.queue, true))
    await it.push("a")
    await it.claim()
    await it.expectOlderThan(await it.moment())
  })

  test("records that came behind a stuck claim keep their age when it ends", async () => {
    const it = await open(kind)
    await it.push("a")
    const stuck = await it.claim()
    await it.push("b")
    await run(it.source.renew(stuck))
    const pushed = await it.moment()
    await it.finish(stuck)
    await it.expectOlderThan(pushed)
  })

  test("the age does not grow on a queue that keeps up, but is never empty", async () => {
    const it = await open(kind)
    await it.push("a", "b")
    await it.age()
    const times = []
    for (const round of range(4)) {
      times.push(await it.moment())
      await it.push("c", "d")
      await it.finish(await it.claim(2))
      await it.expectYoungerThan(times[round])
    }
  })

  test("a redelivery counts from when it is due, in its claim too", async () => {
    const it = await open(kind)
    const again = (index: number, delayMs: number) => ({ index, delayMs, failures: 1, firstFailedAt: 0 })
    await it.push("a", "b")
    const [later, soon] = [await it.claim(), await it.claim()]
    const claimed = await it.moment()
    await it.finish(later, { redeliveries: [again(0, 600_000)] })
    await it.finish(soon, { redeliveries: [again(0, 0)] })
    const due = await it.moment()
    await it.expectOlderThan(due)
    const redelivery = await it.claim()
    await it.expectOlderThan(due)
    await it.expectYoungerThan(claimed)
    await it.finish(redelivery)
    expect(await it.age()).toBe(0)
  })

  test("a full Redis still gives the age", async () => {
    const it = await open(kind)
    await it.push("a")
    await it.age()
    await it.push("b")
    await it.client.config("SET", "maxmemory", "1")
    await it.expectOlderThan(await it.moment())
  })
})

test("a stream's age is that of the entry's id, whether it is unread or in a claim", async () => {
  const it = await open("stream")
  const anHourAgo = Date.now() - 3_600_000
  for (const id of [anHourAgo - 3_600_000, anHourAgo, "*"]) await it.client.xadd("q", id, "f", "a")
  await it.finish(await it.claim())
  for (const _ of ["unread", "claimed"]) {
    await it.expectOlderThan(anHourAgo)
    await it.expectYoungerThan(anHourAgo - 2)
    await it.claim()
  }
})

test("a stream whose ids are no times gets a bound, as a list does", async () => {
  const it = await open("stream")
  const before = await it.moment()
  await it.client.xadd("q", "7-1", "f", "a")
  await it.age()
  await it.expectOlderThan(await it.moment())
  await it.claim()
  await it.expectYoungerThan(before)
})

test("records that another tool took from a list do not age the others", async () => {
  const it = await open("list")
  await it.push("a", "b")
  await it.age()
  const first = await it.moment()
  await it.moment()
  await it.push("c")
  await it.age()
  const second = await it.moment()
  await it.client.rpop("q", 2)
  await it.expectYoungerThan(first + 1)
  await it.expectOlderThan(second)
})

test("a list that only fills keeps its first time, in bounded memory, and nothing once it is empty", async () => {
  const it = await open("list")
  await it.push("a")
  await it.age()
  const first = await it.moment()
  for (const _ of range(500)) await Promise.all([it.push("b"), run(markArrivals(it.client, it.queue))])
  await it.expectOlderThan(first)
  expect(await it.client.hstrlen(it.keys.meta, "arrivals")).toBeLessThan(1024)
  await it.finish(await it.claim(1000))
  await it.claim()
  expect(await it.client.hexists(it.keys.meta, "arrivals")).toBe(0)
})
