import { expect, test } from "vitest"
import { queueKeys } from "../../src/redis/keys.ts"
import { faultProxy } from "../support/proxy.ts"
import { until } from "../support/wait.ts"
import { runScripted, scriptedServers } from "./scripted.ts"

const records = [{ n: 1 }, { n: 2, act: "count and hold" }, { n: 3 }]
const clean = { code: 0, signal: null }

/** Longer than any test, so a claim that comes again was handed back, and a held record never times out. */
const queue = "lease_seconds = 600\ntimeout_seconds = 600"
const grace = (seconds: number) => `number_of_workers = 1\nshutdown_seconds = ${seconds}`

test("unfinished work is handed back after shutdown_seconds or a second signal, and finished when time allows", async () => {
  const it = await scriptedServers()
  const leaseEnds = async () =>
    (await it.redis.client.zrange(queueKeys({ name: "q" }, false).leases, 0, "-1", "WITHSCORES"))[1]
  await it.push(records)

  const outOfTime = runScripted({ ...it, main: grace(1), queue })
  await outOfTime.reached(2)
  outOfTime.kill("SIGTERM")
  expect(await outOfTime.exited).toEqual(clean)
  expect(await leaseEnds()).toBe("0")

  const signalledTwice = runScripted({ ...it, main: grace(600), queue })
  await signalledTwice.reached(2)
  signalledTwice.killGroup("SIGINT")
  await signalledTwice.says("Signal again")
  signalledTwice.killGroup("SIGINT")
  expect(await signalledTwice.exited).toEqual(clean)
  expect(await leaseEnds()).toBe("0")
  expect(await it.total()).toBe(0)

  const patient = runScripted({ ...it, main: grace(600), queue })
  await patient.reached(2)
  patient.killGroup("SIGTERM")
  await patient.says("Signal again")
  patient.release(2)
  expect(await patient.exited).toEqual(clean)
  expect(patient.pids()).toHaveLength(1)
  expect(patient.output()).not.toContain("lost its worker")
  expect([await it.stored(), await it.total(), await it.dead()]).toEqual([[1, 2, 3], 1, []])
  expect(await it.counts()).toMatchObject({ waiting: 0, inFlight: 0 })
})

test("with Redis gone while a handler runs, SIGTERM exits 0 and a restart gives no second effect", async () => {
  const it = await scriptedServers()
  const proxy = await faultProxy(it.redis)
  await it.push(records)
  const first = runScripted({ ...it, redis: proxy.server, main: grace(1), queue: "lease_seconds = 1" })
  await first.reached(2)
  proxy.state.refusing = true
  proxy.cutAll()
  first.release(2)
  await first.says("Redis is unavailable")
  first.kill("SIGTERM")
  expect(await first.exited).toEqual(clean)

  runScripted(it).release(2)
  await it.drained()
  expect([await it.stored(), await it.total(), await it.dead()]).toEqual([[1, 2, 3], 1, []])
})

test("a signal ends a run that is still waiting for a server at its start", async () => {
  const it = await scriptedServers()
  const proxy = await faultProxy(it.db)
  let asked = false
  void proxy.once(/millrace\./, "go silent").then(() => {
    asked = true
  })
  const run = runScripted({ ...it, db: proxy.server, main: grace(600) })
  await until(() => asked)
  run.kill("SIGTERM")
  expect(await run.exited).toEqual(clean)
  expect(run.pids()).toEqual([])
})
