import { rmSync } from "node:fs"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import { expect, test } from "vitest"
import { overruleHolds, readHolds } from "../../src/source/hold.ts"
import { readStatus } from "../../src/source/operate/status.ts"
import { ddl, numbered, pushOrphaned, start, stored, untilHeld } from "../faults/crashing.ts"
import { pipeline } from "../support/pipeline.ts"
import { until } from "../support/wait.ts"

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
