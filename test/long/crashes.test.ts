import { expect, test } from "vitest"
import { ddl, numbered, pushOrphaned, start, stored, throwSoon, transactions } from "../faults/crashing.ts"
import { runScripted, scriptedServers } from "../faults/scripted.ts"
import { pipeline, range } from "../support/pipeline.ts"
import { until } from "../support/wait.ts"
import { itemsHandler, queueProject, startRun } from "../support/workers.ts"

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

test("a record whose prepare ends its worker is found, and its key goes on in order", async () => {
  const p = await pipeline(`${ddl}; ALTER TABLE items ADD id serial`)
  const options =
    "key: ({ n }) => String(n % 5), prepare: ({ n }) => Effect.sync(() => n === 0 && process.exit(3)), models:"
  await p.push(numbered(20))
  startRun(queueProject({ ...p, handler: itemsHandler().replace("models:", options), queue: "lease_seconds = 1" }))
  await p.drained()
  expect(await p.dead()).toMatchObject([{ text: '{"n":0}', reason: { kind: "crash" } }])
  expect(await stored(p)).toEqual(range(20).slice(1))
  expect(await p.db.query("SELECT n FROM items WHERE n % 5 = 0 ORDER BY id")).toEqual([{ n: 5 }, { n: 10 }, { n: 15 }])
})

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
