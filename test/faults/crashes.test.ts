import { rmSync } from "node:fs"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import { expect, test } from "vitest"
import { queueKeys } from "../../src/redis/keys.ts"
import { overruleHolds, readHolds } from "../../src/source/hold.ts"
import { readStatus } from "../../src/source/operate/status.ts"
import { redisSource } from "../../src/source/redis-source.ts"
import { pipeline, range } from "../support/pipeline.ts"
import { until } from "../support/wait.ts"
import { itemsDdl, itemsHandler, queueProject, startRun } from "../support/workers.ts"

const numbered = (count: number) => range(count).map((n) => ({ n }))
const stored = async (p) => (await p.db.query("SELECT n FROM items ORDER BY n")).map(({ n }) => n)
const transactions = async (p) => (await p.db.query("SELECT DISTINCT tx FROM items")).length
const ddl = `${itemsDdl}; ALTER TABLE items ADD tx bigint DEFAULT txid_current()`

const untilHeld = (p) =>
  until(async () => {
    const { state, cause } = await Effect.runPromise(readStatus(p.redis.client, { name: "q" }))
    return state === "held" && cause
  })

/** Leaves the records in a claim that has lost its worker twice, which spares starting those two. */
const pushOrphaned = async (p, records) => {
  await p.push(records)
  const { client } = p.redis
  const source = redisSource(p.queueConfig(), client, client)
  for (const holder of ["first", "second"]) {
    const claim = await Effect.runPromise(source.claim(holder, records.length))
    if (claim._tag === "Claim") await client.zadd(queueKeys({ name: "q" }, false).leases, 0, claim.id)
  }
}

const start = (p, before: string, { module = "", files = {} } = {}) => {
  const handler = `${itemsHandler(before)}\nimport { existsSync } from "node:fs"\n${module}`
  const cwd = queueProject({ ...p, handler, files, queue: "lease_seconds = 2\ntimeout_seconds = 2" })
  return { ...startRun(cwd), cwd }
}

const throwSoon = 'setTimeout(() => { throw new Error("the rates service is down") }, 1)'

test.each([
  ["loops for ever", 3000, "if (n === 1700) for (;;);", "no answer"],
  [
    "throws from a timer",
    16,
    `if (n === 9) ${throwSoon}; if (n % 3 === 0) yield* sql\`SELECT pg_sleep(0.02)\``,
    "the rates service is down"
  ]
])("one record that %s is found, and the rest run in batches", async (_, count, code, message) => {
  const p = await pipeline(ddl)
  await pushOrphaned(p, numbered(count))
  start(p, code)
  await p.drained()
  const [letter, ...more] = await p.dead()
  expect([letter, more]).toMatchObject([{ reason: { kind: "crash", message: expect.stringContaining(message) } }, []])
  const culprit = count === 3000 ? 1700 : 9
  expect([letter.text, await stored(p)]).toEqual([`{"n":${culprit}}`, range(count).filter((n) => n !== culprit)])
  expect(await transactions(p)).toBeLessThan(10)
})

test("a claim that only died with its worker runs as a batch", async () => {
  const p = await pipeline(ddl)
  await pushOrphaned(p, numbered(500))
  const run = start(p, "")
  await p.drained()
  expect(run.output()).toContain("Running it apart")
  expect([await stored(p), await p.dead()]).toEqual([range(500), []])
  expect(await transactions(p)).toBeLessThan(5)
})

test("a crash that every record meets holds the queue, which drains once that is mended", async () => {
  const p = await pipeline(ddl)
  await pushOrphaned(p, numbered(3))
  const { cwd } = start(p, `if (existsSync("down")) { ${throwSoon}; yield* Effect.never }`, { files: { down: "" } })
  expect(await untilHeld(p)).toMatch(/no other record has got through.*the rates service is down.*Mend/)
  rmSync(join(cwd, "down"))
  await p.drained()
  expect([await stored(p), await p.dead()]).toEqual([[0, 1, 2], []])
})

test("a lone record that crashes waits until a later one gets through", async () => {
  const p = await pipeline(ddl)
  await pushOrphaned(p, numbered(1))
  start(p, "if (n === 0) process.exit(3)")
  expect(await untilHeld(p)).toContain("exit code 3")
  expect(await p.dead()).toEqual([])
  await p.push([{ n: 1 }])
  await p.drained()
  expect([await stored(p), await p.dead()]).toMatchObject([[1], [{ text: '{"n":0}', reason: { kind: "crash" } }]])
})

test("an overrule dead-letters the records that wait for evidence of a crash", async () => {
  const p = await pipeline(ddl)
  await pushOrphaned(p, numbered(1))
  start(p, "process.exit(3)")
  expect(await untilHeld(p)).toContain("millrace overrule q")
  const hold = await until(async () => (await Effect.runPromise(readHolds(p.redis.client, { name: "q" })))[0])
  await Effect.runPromise(overruleHolds(p.redis.client, { name: "q" }, [hold.id]))
  await p.drained()
  expect(await p.dead()).toMatchObject([{ text: '{"n":0}', reason: { kind: "crash" } }])
})

test("a module that throws from a timer holds the queue and blames no record, until its service is back", async () => {
  const p = await pipeline(ddl)
  await p.push(numbered(3))
  const module = 'setInterval(() => { if (existsSync("down")) throw new Error("the rates service is down") }, 200)'
  const { cwd } = start(p, 'while (existsSync("down")) yield* Effect.sleep(20)', { module, files: { down: "" } })
  expect(await untilHeld(p)).toMatch(/keeps crashing.*the rates service is down.*Mend/)
  rmSync(join(cwd, "down"))
  await p.drained()
  expect([await stored(p), await p.dead()]).toEqual([[0, 1, 2], []])
  await until(async () => (await Effect.runPromise(readStatus(p.redis.client, { name: "q" }))).state !== "held")
})

test("a reader of the logs that stalls stops nothing, and is told how many lines it missed", async () => {
  const p = await pipeline(ddl)
  const print = 'yield* Effect.log("<" + "x".repeat(50_000)); console.log("<" + "y".repeat(50_000))'
  const run = start(p, print)
  await run.says("Processing q")
  run.child.stdout.pause()
  await p.push(numbered(150))
  await p.drained()
  run.kill("SIGTERM")
  run.child.stdout.resume()
  expect(await run.exited).toEqual({ code: 0, signal: null })
  expect([await stored(p), await p.dead()]).toEqual([range(150), []])
  const dropped = Number(/Dropped (\d+) lines here/.exec(run.stdout())?.[1])
  expect(dropped).toBeGreaterThan(100)
  expect(run.stdout().split("<").length - 1 + dropped).toBe(300)
  expect(run.stdout()).toMatch(/Stopped\n$/)
})

test("the supervisor replaces a worker and shuts down while nobody reads its output", async () => {
  const p = await pipeline(ddl)
  const handler = itemsHandler('console.log("x".repeat(500_000))')
  const run = startRun(queueProject({ ...p, handler, main: "number_of_workers = 1\nshutdown_seconds = 1" }))
  await run.says("Processing q")
  run.child.stdout.pause()
  await p.push(numbered(4))
  await p.drained()
  process.kill(run.pids()[0], "SIGKILL")
  await p.push([{ n: 4 }])
  await p.drained()
  run.kill("SIGTERM")
  await until(() => run.child.exitCode === 0)
  run.child.stdout.resume()
  expect(await stored(p)).toEqual(range(5))
})
