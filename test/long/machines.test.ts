import { expect, test } from "vitest"
import { runScripted, scriptedServers } from "../faults/scripted.ts"
import { range } from "../support/pipeline.ts"
import { until } from "../support/wait.ts"

test("three separate runs share a queue while one joins and one is killed, and each record has one outcome", async () => {
  const it = await scriptedServers()
  const start = () => runScripted({ ...it, queue: "batch_size = 10\nlease_seconds = 2\ntimeout_seconds = 600" })
  const records: Array<{ n: number; act: string | undefined }> = []
  const feed = (acts: Array<string | undefined>) => {
    const more = acts.map((act, index) => ({ n: records.length + index, act }))
    records.push(...more)
    return it.push(more)
  }
  /** Records keep coming until the condition holds. */
  const underLoad = <A>(condition: () => A) =>
    until(async () => {
      await feed(range(30).map((index) => ["emit", "fail"][index % 15]))
      return condition()
    }, String(condition))
  const hasWorked = (run) => run.output().includes(" is in pid ")

  const runs = [start(), start()]
  await underLoad(() => runs.every(hasWorked))
  runs.push(start())
  await underLoad(() => runs.every(hasWorked))

  // Whichever takes this record dies in the middle of its claim, with a row locked.
  const held = records.length + 1
  await feed(["emit", "count and hold", "fail"])
  const reached = (run) => run.output().includes(`record ${held} is in pid`)
  const killed = await until(() => runs.find(reached))
  killed.killGroup("SIGKILL")
  const survivors = runs.filter((run) => run !== killed)
  for (const run of survivors) run.release(held)
  await underLoad(() => survivors.some(reached))
  await it.drained()

  const numbers = (wanted: (act: unknown) => boolean) => records.filter(({ act }) => wanted(act)).map(({ n }) => n)
  const ascending = (a: number, b: number) => a - b
  expect(await it.stored()).toEqual(numbers((act) => act !== "fail"))
  expect((await it.dead()).map(({ text }) => JSON.parse(text).n).sort(ascending)).toEqual(
    numbers((act) => act === "fail")
  )
  expect((await it.redis.client.lrange("out", 0, -1)).map(Number).sort(ascending)).toEqual(
    numbers((act) => act === "emit")
  )
  expect(await it.total()).toBe(1)
  for (const run of survivors) run.kill()
  expect(await Promise.all(survivors.map((run) => run.exited))).toMatchObject([{ code: 0 }, { code: 0 }])
})
