import { expect, test } from "vitest"
import { runScripted, scriptedServers } from "../faults/scripted.ts"
import { until } from "../support/wait.ts"

test("of two records in one claim that exit and loop for ever, each is dead-lettered for its own crash", async () => {
  const it = await scriptedServers()
  await it.push([{ n: 1 }, { n: 2, act: "exit" }, { n: 3 }, { n: 4, act: "loop" }, { n: 5 }])
  runScripted({ ...it, queue: "lease_seconds = 1\ntimeout_seconds = 0.5" })
  await until(async () => (await it.stored()).includes(3))
  await it.drained()
  expect(await it.stored()).toEqual([1, 3, 5])
  expect((await it.dead()).sort((a, b) => a.text.localeCompare(b.text))).toMatchObject([
    { text: '{"n":2,"act":"exit"}', reason: { kind: "crash", message: expect.stringContaining("exit code 0") } },
    { text: '{"n":4,"act":"loop"}', reason: { kind: "crash", message: expect.stringContaining("no answer") } }
  ])
})
