import * as Effect from "effect/Effect"
import { expect, test } from "vitest"
import { readCounts } from "../../../src/source/operate/counts.ts"
import { untilEmpty } from "../../../src/worker/empty.ts"
import { range } from "../../support/pipeline.ts"
import { until } from "../../support/wait.ts"
import { current, deployment, queueRef, SOURCES } from "../deployment.ts"
import { finishWork, leaveWork, report } from "../handover.ts"
import { released } from "./build.ts"

const run = Effect.runPromise

test.for([
  { from: released, to: current },
  { from: current, to: released }
])("what a $from.name worker left at each step is finished by a $to.name one", async ({ from, to }) => {
  const it = await deployment()
  const [first, second] = [it.install(from), it.install(to)]
  await leaveWork(it, first)
  expect(await report(second)).toEqual(await report(first))
  await finishWork(it, second)
})

/** Each version is killed until it has left claims to the other this often. */
const TAKEOVERS = 3

const itemOf = (n: number) => ({ n, ...[{ act: "fail" }, { act: "emit" }, { againMs: 50 }][n % 20] })

test("released and current workers that share queues, and are killed in turn, lose and double nothing", async () => {
  const it = await deployment()
  const { db, client } = it
  const shortLeases = (toml: string) => toml.replaceAll("lease_seconds = 600", "lease_seconds = 1\nbatch_size = 50")
  const versions = [current, released].map((version) => it.install(version, shortLeases))
  await versions[0].say("migratedb")
  const runs = versions.map((version) => version.start(["run"]))

  // Each queue is kept from running dry, so that a worker holds claims whenever it is killed.
  const pushed = { list: 0, stream: 0 }
  const feed = async () => {
    for (const queue of SOURCES) {
      if ((await run(readCounts(client, queueRef(queue)))).waiting > 500) continue
      await it.push(
        queue,
        range(500).map(() => itemOf(pushed[queue]++))
      )
    }
  }
  const storedBy = async (version: string) =>
    (await db.query("SELECT count(*)::int FROM items WHERE version = $1", [version]))[0].count
  const untilStoresMore = async (version: string) => {
    const before = await storedBy(version)
    await until(async () => {
      await feed()
      return (await storedBy(version)) > before + 200
    }, `rows from a ${version} worker`)
  }

  /** Waits until the present claims are gone. True if one was left until its lease ran out. */
  const sawTakeover = async (key: string) => {
    const [claims, leases] = [await client.zrange(key, 0, -1), await client.zrange(key, 0, 0, "WITHSCORES")]
    await until(async () => !(await client.zrange(key, 0, -1)).some((claim) => claims.includes(claim)), "the takeover")
    return Date.now() >= Number(leases[1])
  }

  const takeovers = [0, 0]
  for (let victim = 0; Math.min(...takeovers) < TAKEOVERS; victim = 1 - victim) {
    await untilStoresMore(versions[victim].name)
    runs[victim].killGroup("SIGKILL")
    await runs[victim].exited
    // The victim stays away until the other version has finished its claims.
    const seen = await Promise.all((await client.keys("millrace:*:leases")).map(sawTakeover))
    if (seen.includes(true)) takeovers[victim]++
    runs[victim] = versions[victim].start(["run"])
  }
  await run(untilEmpty(client, SOURCES.map(queueRef)))

  const emitted = await client.lrange("emitted", 0, -1)
  for (const queue of SOURCES) {
    const items = range(pushed[queue]).map(itemOf)
    const stored = items.filter(({ act }) => act !== "fail")
    const dead = items.filter(({ act }) => act === "fail")
    expect(await db.query("SELECT n, delivery FROM items WHERE queue = $1 ORDER BY n", [queue])).toEqual(
      stored.map(({ n, againMs }) => ({ n, delivery: againMs ? 2 : 1 }))
    )
    expect((await client.lrange(`errors-${queue}`, 0, -1)).sort()).toEqual(
      dead.map((item) => JSON.stringify(item)).sort()
    )
    expect(emitted.filter((text) => text.startsWith(queue)).sort()).toEqual(
      items.flatMap(({ n, act }) => (act === "emit" ? `${queue} ${n}` : [])).sort()
    )
    expect((await run(readCounts(client, queueRef(queue)))).totals).toMatchObject({
      stored: stored.length,
      dead: dead.length
    })
  }
  expect(await client.call("ACL", "LOG")).toEqual([])
})
