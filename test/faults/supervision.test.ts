import { rmSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { SqlClient } from "@effect/sql/SqlClient"
import { Effect, Fiber, Layer, Logger, Schedule } from "effect"
import { expect, onTestFinished, test } from "vitest"
import { Handler } from "../../src/index.ts"
import { runQueues } from "../../src/processor/run-queues.ts"
import { readCounts } from "../../src/source/operate/counts.ts"
import { pipeline, range } from "../support/pipeline.ts"
import { until } from "../support/wait.ts"
import { queueProject, startRun } from "../support/workers.ts"
import { runScripted, scriptedServers } from "./scripted.ts"

test("a record that exits its process is dead-lettered, and its neighbours are stored", async () => {
  const it = await scriptedServers()
  await it.push([{ n: 1 }, { n: 2, act: "exit" }, { n: 3 }])
  runScripted({ ...it, queue: "lease_seconds = 1\ntimeout_seconds = 10" })
  await until(async () => (await it.stored()).includes(3))
  await it.drained()
  expect(await it.stored()).toEqual([1, 3])
  expect(await it.dead()).toMatchObject([
    { text: '{"n":2,"act":"exit"}', reason: { kind: "crash", message: expect.stringContaining("exit code 0") } }
  ])
})

test("a worker frozen past its lease with a row lock neither blocks another nor doubles an effect", async () => {
  const it = await scriptedServers()
  await it.push([{ n: 1 }, { n: 2, act: "count and hold" }, { n: 3, act: "emit" }])
  const run = runScripted({ ...it, main: "number_of_workers = 2", queue: "lease_seconds = 1\ntimeout_seconds = 600" })
  const frozen = await run.reached(2)
  process.kill(frozen, "SIGSTOP")
  run.release(2)
  expect(await run.reached(2, 2)).not.toBe(frozen)
  await it.drained()

  process.kill(frozen, "SIGCONT")
  // Draining waits for whatever the woken worker still means to do.
  run.kill("SIGTERM")
  expect(await run.exited).toEqual({ code: 0, signal: null })
  expect(run.pids()).toHaveLength(2)
  expect([await it.stored(), await it.total(), await it.dead()]).toEqual([[1, 2, 3], 1, []])
  expect(await it.redis.client.lrange("out", 0, -1)).toEqual(["3"])
})

test("a worker that stops answering is replaced", async () => {
  const it = await scriptedServers()
  const run = runScripted({ ...it, queue: "lease_seconds = 1\ntimeout_seconds = 1" })
  await run.says("Processing q")
  process.kill(run.pids()[0], "SIGSTOP")
  await it.push([{ n: 1 }])
  await it.drained()
  expect(run.output()).toContain("worker-1 ended (no answer for 1 s)")
  expect(await it.stored()).toEqual([1])
})

test("workers exit when their parent is killed, even one in an endless loop", async () => {
  const it = await scriptedServers()
  await it.push([{ n: 1, act: "loop" }])
  const run = runScripted({ ...it, main: "number_of_workers = 2", queue: "lease_seconds = 600" })
  await run.reached(1)
  run.kill("SIGKILL")
  // The output closes only when the last process that shares it has ended.
  expect(await run.exited).toEqual({ code: null, signal: "SIGKILL" })
})

test("a handler that prints does not crash its worker once the output's reader has gone", async () => {
  const it = await scriptedServers()
  const run = runScripted({ ...it, queue: "lease_seconds = 1" })
  await run.says("Processing q")
  run.child.stdout.destroy()
  await it.push([{ n: 1, act: "emit" }])
  await until(async () => (await it.counts()).totals.stored === 1 || run.stderr().includes("EPIPE"))
  expect(run.stderr()).not.toContain("EPIPE")
  expect(await it.stored()).toEqual([1])
})

test("run exits non-zero, with the cause, when no queue's layer can start", async () => {
  const it = await scriptedServers()
  const handler = `
    import * as Effect from "effect/Effect"
    import * as Layer from "effect/Layer"
    import { Handler } from "millrace"
    export default Handler.make({ layer: Layer.fail(new Error("no licence key")), process: () => Effect.void })`
  await it.push([{ n: 1 }])
  const run = startRun(queueProject({ ...it, handler }))
  expect((await run.exited).code).toBe(1)
  expect(run.stderr().trim().split("\n").at(-1)).toMatch(/queue "q".*layer failed.*no licence key/)
  expect(await it.counts()).toMatchObject({ waiting: 1, inFlight: 0 })
})

test("run outlasts a layer that worked at first, and fails when its only worker is replaced", async () => {
  const it = await scriptedServers()
  const handler = `// Plain JavaScript
    import { existsSync } from "node:fs"
    import * as Effect from "effect/Effect"
    import * as Layer from "effect/Layer"
    import { Handler } from "millrace"
    const layer = Layer.suspend(() => (existsSync("down") ? Layer.fail(new Error("no answer")) : Layer.empty))
    export default Handler.make({ layer, process: () => Effect.void })`
  const cwd = queueProject({ ...it, handler })
  const run = startRun(cwd)
  await it.push([1])
  await it.drained()
  writeFileSync(join(cwd, "down"), "")
  process.kill(run.pids()[0], "SIGTERM")
  await run.says("no answer), and will be replaced")
  rmSync(join(cwd, "down"))
  await it.push([2])
  await it.drained()
  expect((await it.counts()).totals.stored).toBe(2)
})

/** One worker in this process, with a queue for each handler. */
const startQueues = (it, handlers, settings = {}, main = {}) => {
  const queues = Object.keys(handlers).map((name) => ({
    queue: it.queueConfig({ ...settings, name }),
    handler: handlers[name]
  }))
  const config = { ...it.config, main: { ...it.config.main, ...main } }
  const logger = Logger.replace(
    Logger.defaultLogger,
    Logger.make(({ message }) => it.logs.push(String(message)))
  )
  const fiber = Effect.runFork(
    Effect.provide(runQueues(config, queues, { draining: Effect.unsafeMakeLatch() }), logger)
  )
  onTestFinished(async () => void (await Effect.runPromise(Fiber.interrupt(fiber))))
}

const textsDdl = "CREATE TABLE texts (text text)"
const store = (bytes) =>
  Effect.flatMap(SqlClient, (sql) => sql`INSERT INTO texts VALUES (${String(Buffer.from(bytes))})`)
const texts = async (it) => (await it.db.query("SELECT text FROM texts ORDER BY text")).map(({ text }) => text)

test("a crashed actor restarts, and another queue goes on meanwhile", async () => {
  const it = await pipeline(textsDdl)
  let broken = true
  const conflict = Effect.flatMap(SqlClient, (sql) =>
    sql.unsafe("DO 'BEGIN RAISE EXCEPTION USING ERRCODE = ''40001''; END'")
  )
  const crashing = Handler.make({
    retry: Schedule.map(Schedule.forever, () => {
      throw new Error("a bug in the schedule")
    }),
    process: (bytes) => Effect.zipRight(store(bytes), broken ? conflict : Effect.void)
  })
  await it.push(["a", "b"], "crashing")
  startQueues(it, { crashing, well: Handler.make({ process: store }) }, { leaseSeconds: 600 })
  await until(() => it.logs.includes("The actor crashed, and will restart"))
  await it.push(["c"], "well")
  await it.drained("well")
  expect(await texts(it)).toEqual(["c"])

  broken = false
  await it.drained("crashing")
  expect([await texts(it), await it.dead("crashing")]).toEqual([["a", "b", "c"], []])
})

test("a queue whose layer fails stops no other, and starts once the layer works", async () => {
  const it = await pipeline(textsDdl)
  let tries = 0
  let broken = true
  const layer = Layer.effectDiscard(
    Effect.suspend(() => {
      tries++
      return broken ? Effect.fail(new Error("not yet")) : Effect.void
    })
  )
  await it.push(["a"], "late")
  startQueues(it, { late: Handler.make({ layer, process: store }), well: Handler.make({ process: store }) })
  await until(() => tries >= 4)
  await it.push(["b"], "well")
  await it.drained("well")
  expect(await texts(it)).toEqual(["b"])

  broken = false
  await it.drained("late")
  expect(await texts(it)).toEqual(["a", "b"])
  expect(it.logs.filter((line) => line.includes("not yet"))).toHaveLength(1)
})

test("a busy queue starves no other, and has at most two lanes' batches in flight", async () => {
  const it = await pipeline()
  const inFlight: Array<number> = []
  const busy = Handler.make({
    process: () => Effect.map(readCounts(it.redis.client, { name: "busy" }), (counts) => inFlight.push(counts.inFlight))
  })
  let busyWaiting = 0
  const quiet = Handler.make({
    process: () => Effect.map(readCounts(it.redis.client, { name: "busy" }), (counts) => (busyWaiting = counts.waiting))
  })
  await it.push(range(50_000), "busy")
  // This pool allows one transaction at a time, so the queues must take turns.
  startQueues(it, { busy, quiet }, { batchSize: 10 }, { poolSize: 3 })
  await until(() => inFlight.length > 100)
  await it.push(["a"], "quiet")
  await it.drained("quiet")
  expect(busyWaiting).toBeGreaterThan(40_000)
  expect(Math.max(...inFlight)).toBe(20)
})
