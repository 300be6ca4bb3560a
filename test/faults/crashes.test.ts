import { rmSync } from "node:fs"
import { join } from "node:path"
import { expect, test } from "vitest"
import { pipeline, range } from "../support/pipeline.ts"
import { until } from "../support/wait.ts"
import { itemsHandler, queueProject, startRun } from "../support/workers.ts"

import { ddl, numbered, pushOrphaned, start, stored, throwSoon, transactions, untilHeld } from "./crashing.ts"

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
