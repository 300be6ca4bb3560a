// One version is killed in the middle of its work, and another finishes it.
import * as Effect from "effect/Effect"
import { expect } from "vitest"
import { readCounts } from "../../src/source/operate/counts.ts"
import { setPaused } from "../../src/source/operate/pause.ts"
import { untilEmpty } from "../../src/worker/empty.ts"
import { deadLetters } from "../support/pipeline.ts"
import { until } from "../support/wait.ts"
import { type Deployment, type Installed, queueRef, SOURCES } from "./deployment.ts"

const LATER_MS = 600_000

/** A record for each outcome, with good ones around them. */
const mixed = (first: number) => [
  { n: first },
  { n: first + 1, act: "fail" },
  { n: first + 2, act: "emit" },
  { n: first + 3, againMs: LATER_MS },
  { n: -first },
  { n: first + 4 }
]

const notJson = Buffer.from([0xff, 0x00, 0xfe])

/** The records of each source, by how far the first version gets with them. */
const RECORDS = {
  acknowledged: [...mixed(10), notJson, { n: 19 }],
  unacknowledged: [...mixed(20), { n: 29, stall: "after commit" }],
  partlyCommitted: [...mixed(30), { n: 39, stall: "before commit" }, ...mixed(40)],
  inRedelivery: [{ n: 59, againMs: 1, stall: "before commit" }],
  uncommitted: [{ n: 69, stall: "before commit" }, ...mixed(60)],
  waiting: mixed(70)
}

const KEYS = ["plain", "ünï 🙂", ""]
const VISIT = { page: "/", at: "2026-01-01T00:00:00Z" }

const counts = ({ client }: Deployment, name: string) => Effect.runPromise(readCounts(client, queueRef(name)))

/** Leaves claims at each step of the protocol, dead letters, redeliveries and dedupe keys, with both sources paused. */
export const leaveWork = async (it: Deployment, millrace: Installed) => {
  const onBoth = <A>(act: (queue: string) => Promise<A>) => Promise.all(SOURCES.map(act))
  const hasRow = async (queue: string, n: number) =>
    (await it.db.query("SELECT FROM items WHERE queue = $1 AND n = $2", [queue, n])).length > 0
  /** Pushes the records, and waits until they are claimed and the one named is committed. */
  const feed = (records: ReadonlyArray<object>, committed?: number) =>
    onBoth(async (queue) => {
      const inFlight = (await counts(it, queue)).inFlight + records.length
      await it.push(queue, records)
      await until(async () => (await counts(it, queue)).inFlight === inFlight)
      if (committed !== undefined) await until(() => hasRow(queue, committed))
    })
  const killedAfter = async (work: () => Promise<unknown>) => {
    const run = millrace.start(["run"], { STALL: "yes" })
    await work()
    run.killGroup("SIGKILL")
    await run.exited
  }

  await millrace.say("migratedb")
  await killedAfter(async () => {
    await onBoth((queue) => it.push(queue, RECORDS.acknowledged))
    await it.push("visits", [VISIT])
    await it.push(
      "unique",
      KEYS.map((key, n) => ({ n, key }))
    )
    for (const queue of [...SOURCES, "visits", "unique"]) {
      await until(() => counts(it, queue).then(({ waiting, inFlight }) => waiting + inFlight === 0))
    }
  })
  // A worker has two lanes for each queue, so it can be left with two claims.
  await killedAfter(async () => {
    await feed(RECORDS.unacknowledged, 29)
    await feed(RECORDS.partlyCommitted, 34)
  })
  await killedAfter(async () => {
    await feed(RECORDS.uncommitted)
    await onBoth(async (queue) => {
      await it.push(queue, RECORDS.inRedelivery)
      await until(() => counts(it, queue).then(({ totals, delayed }) => totals.redelivered === 2 && delayed === 1))
    })
  })
  await onBoth((queue) => millrace.say("pause", queue))
  await onBoth((queue) => it.push(queue, RECORDS.waiting))
}

/** What a version reports of the work that was left. Workers and the rate are left out, since they pass. */
export const report = async (millrace: Installed) => {
  const [status, ...exports] = await Promise.all([
    millrace.say("status", "--json"),
    ...SOURCES.map((queue) => millrace.say("errors", queue, "--export", "-"))
  ])
  const queues = JSON.parse(status).queues.map(({ name, state, waiting, inFlight, delayed, dead, totals }) => ({
    name,
    paused: state === "paused",
    ...{ waiting, inFlight, delayed, dead, totals }
  }))
  return [...queues, ...exports.flatMap((text) => text.trim().split("\n")).map((line) => JSON.parse(line))]
}

/** Ends every lease and makes every redelivery due, in their order, as if enough time had passed. */
const skipAhead = async ({ client }: Deployment) => {
  const skip = `for i, member in ipairs(redis.call("ZRANGE", KEYS[1], 0, -1)) do
    redis.call("ZADD", KEYS[1], ARGV[1] + i, member) end`
  const keys = await client.keys("millrace:*")
  for (const key of keys.filter((it) => /:(leases|delayed)$/.test(it)))
    await client.eval(skip, 1, key, Date.now() - 1000)
}

/** Has this version finish what `leaveWork` left, and checks that each record had its one outcome. */
export const finishWork = async (it: Deployment, millrace: Installed) => {
  const { db, client } = it
  const all = Object.values(RECORDS).flat()
  const items = all.filter((record) => !Buffer.isBuffer(record))
  const isDead = (record) => record === notJson || record.act === "fail" || record.n < 0
  const redelivered = items.filter(({ againMs }) => againMs !== undefined).length
  const ledger = await db.query("SELECT DISTINCT claim FROM millrace.ledger")
  expect(ledger.length).toBeGreaterThanOrEqual(2 * SOURCES.length)

  await millrace.say("migratedb")
  await skipAhead(it)
  await it.push("visits", [VISIT])
  await it.push(
    "unique",
    [...KEYS, "new"].map((key, index) => ({ n: 10 + index, key }))
  )
  for (const queue of SOURCES) await Effect.runPromise(setPaused(client, queueRef(queue), false))
  const run = millrace.start(["run"])
  for (const queue of SOURCES) {
    await until(() => counts(it, queue).then(({ waiting, inFlight }) => waiting + inFlight === 0), run.output)
  }
  await skipAhead(it)
  // A worker does not notice that time has leapt, but it wakes for a record.
  for (const queue of SOURCES) await it.push(queue, [{ n: 99 }])
  await Effect.runPromise(untilEmpty(client, [...SOURCES, "visits", "unique"].map(queueRef)))
  await until(async () => (await db.query("SELECT FROM millrace.ledger")).length === 0, "an empty ledger")
  run.kill()
  expect((await run.exited).code).toBe(0)

  const stored = [...items.filter((record) => !isDead(record)), { n: 99 }].sort((a, b) => a.n - b.n)
  const entries = await client.xrange("stream", "-", "+")
  const entryOf = (n: number) => entries.find(([, [, record]]) => record.match(/^\{"n":(\d+)/)?.[1] === String(n))?.[0]
  for (const queue of SOURCES) {
    expect(await db.query("SELECT n, delivery, entry FROM items WHERE queue = $1 ORDER BY n", [queue])).toEqual(
      stored.map(({ n, againMs }) => ({ n, delivery: againMs ? 2 : 1, entry: queue === "stream" ? entryOf(n) : null }))
    )
    const dead = all.filter(isDead).map((record) => (record === notJson ? record : Buffer.from(JSON.stringify(record))))
    expect((await client.lrangeBuffer(`errors-${queue}`, 0, -1)).sort(Buffer.compare)).toEqual(
      dead.sort(Buffer.compare)
    )
    expect((await counts(it, queue)).totals).toMatchObject({ stored: stored.length, dead: dead.length, redelivered })
    const letters = await deadLetters(client, queue)
    expect(letters.map(({ reason }) => reason?.kind)).toEqual(letters.map(({ bytes }) => kindOf(bytes)))
  }
  const emits = SOURCES.flatMap((queue) => items.filter(({ act }) => act === "emit").map(({ n }) => `${queue} ${n}`))
  expect((await client.lrange("emitted", 0, -1)).sort()).toEqual(emits.sort())
  expect((await client.xpending("stream", "millrace"))[0]).toBe(0)
  expect(await db.query("SELECT n FROM items WHERE queue = 'unique' ORDER BY n")).toEqual(
    [0, 1, 2, 13].map((n) => ({ n }))
  )
  expect(await db.query("SELECT page FROM visits")).toEqual([{ page: "/" }, { page: "/" }])
  expect(await client.call("ACL", "LOG")).toEqual([])
}

const kindOf = (bytes: Buffer) =>
  notJson.equals(bytes) ? "undecodable" : bytes.includes("fail") ? "failure" : "refused"
