import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { integer, pgTable } from "drizzle-orm/pg-core"
import { Effect, Logger, LogLevel, Schema } from "effect"
import { expect, test } from "vitest"
import * as Admin from "../../src/console/admin.ts"
import * as Page from "../../src/console/core/page.ts"
import { path } from "../../src/console/core/path.ts"
import { json } from "../../src/console/core/reply.ts"
import { chart } from "../../src/console/pages/queues/chart.ts"
import { HISTORY_MS, SAMPLE_MS, sumFigures, withSample } from "../../src/console/pages/queues/history.ts"
import { Handler, Payload, retryable, Tx } from "../../src/index.ts"
import { applyMigrations } from "../../src/migration/apply.ts"
import { formatMigration, readMigrations } from "../../src/migration/file.ts"
import { readStatus } from "../../src/source/operate/status.ts"
import { makePresence } from "../../src/source/presence.ts"
import { makeVisit } from "../../src/testing/visit.ts"
import { databaseLayer } from "../../src/transaction/database.ts"
import { testConsole } from "../support/console.ts"
import { elementsOf } from "../support/html.ts"
import { pipeline } from "../support/pipeline.ts"
import { faultProxy } from "../support/proxy.ts"
import { until } from "../support/wait.ts"

const items = pgTable("items", { n: integer() })
const options = { models: { items }, payload: Payload.json(Schema.Number), process: (n) => Tx.add(items, { n }) }
const handler = Handler.make(options)
const servers = () => pipeline("CREATE TABLE items (n int)")

/** The page, once its text matches. */
const showing = async (site, address: string, pattern: RegExp) => {
  let text = ""
  return until(
    async () => {
      const page = await site.get(address)
      text = page.text.replace(/\s+/g, " ")
      return pattern.test(text) && { ...page, text }
    },
    () => `${pattern} in: ${text}`
  )
}

test("the overview shows each queue's figures, their totals and the live workers", async () => {
  const { db, redis, push, start, drained } = await servers()
  const site = await testConsole({ db, redis, handlers: { q: handler, other: handler } })
  await push([1, 2, "bad"])
  await push(Array(1200).fill(1), "other")
  const before = await showing(site, "/", /Waiting 1,203 In flight 0/)
  expect(before.text).toMatch(/q no workers 3 0 0 .* other no workers 1,200 .* No live workers/)
  expect(before.body).toContain("data-live")
  expect(before.body).not.toMatch(/\sstyle=|NaN|Infinity/)

  start(handler)
  await drained()
  const after = await showing(site, "/", new RegExp(`Dead letters 1 .* 1 live .* ${process.pid} `))
  expect(after.body).toContain('href="/dead-letters/q"')
  expect((await showing(site, "/queues/q", /Stored 2 Redelivered 0 Dead-lettered 1/)).text).toContain("batch_size")
  const { body } = await until(async () => {
    const page = await site.get("/queues/other")
    return page.body.includes("latest 1,200") && page
  })
  expect(body).toContain('href="/try?queue=other"')
  expect(body).toContain('href="/data/items"')
})

test("the overview counts stored records, and not their rows, for each queue and in all", async () => {
  const { db, redis, push, start, drained } = await servers()
  const twice = Handler.make({ ...options, process: (n) => Effect.all([Tx.add(items, { n }), Tx.add(items, { n })]) })
  await push([1, 2, 3, "bad"])
  await push(Array(1200).fill(1), "other")
  for (const name of ["q", "other"]) start(twice, { name })
  for (const name of ["q", "other"]) await drained(name)
  const site = await testConsole({ db, redis, handlers: { q: twice, other: twice } })
  const { body, text } = await showing(site, "/", /Stored 1,203 /)
  const stored = elementsOf(body, "td").filter((cell) => cell["data-label"] === "Stored")
  expect(stored.map((cell) => cell.text)).toEqual(["3", "1,200"])
  expect(text).toContain("counts records, not rows, since Redis first saw a queue")
})

test("a queue's page counts its leading reasons, each linked to its group", async () => {
  const { db, redis, run } = await pipeline()
  const refusing = Handler.make({ process: (bytes) => Effect.fail(new Error(String(Buffer.from(bytes)))) })
  const site = await testConsole({ db, redis, handlers: { q: refusing } })
  expect((await showing(site, "/queues/q", /Dead letters 0/)).text).not.toContain("Leading reasons")

  const reasons = ["rare", "odd", "late", "stale", "torn", "<img>", "common"]
  await run(
    refusing,
    reasons.flatMap((reason, index) => Array(index + 1).fill(reason))
  )
  const { body, text } = await showing(site, "/queues/q", /Leading reasons for dead letters Show all 28 /)
  expect(text).toMatch(
    /7 failure Error: common 6 failure Error: <img> 5 .*torn 4 .*stale 3 .*late And 2 more reasons, with 3 dead/
  )
  const group = await site.get(elementsOf(body, "a").find((link) => link.text === "Error: torn").href)
  expect(elementsOf(group.body, "input").filter(({ name }) => name === "letter")).toHaveLength(5)
})

test("pause, resume and overrule report success only if they changed something", async () => {
  const site = await testConsole({ ...(await servers()), handlers: { q: handler } })
  for (const [verb, fields, tone, text] of [
    ["resume", {}, "bad", 'Nothing was changed: "q" was not paused.'],
    ["pause", {}, "good", 'Paused "q". Records in flight will finish.'],
    ["pause", {}, "bad", 'Nothing was changed: "q" was already paused.'],
    ["resume", {}, "good", 'Resumed "q".'],
    ["overrule", {}, "bad", "Nothing was changed: that hold has ended, or is overruled already."],
    ["overrule", { hold: "gone" }, "bad", "Nothing was changed: that hold has ended, or is overruled already."]
  ] as const) {
    const visit = makeVisit(`/queues/q/${verb}`, fields, undefined, new Map())
    expect(await Effect.runPromise(Logger.withMinimumLogLevel(site.answer(visit), LogLevel.None))).toMatchObject({
      message: { tone, text }
    })
  }
})

test("the overview and a queue's page show how long the oldest record has waited", async () => {
  const { db, redis, push } = await servers()
  await push([1])
  await redis.client.zadd("millrace:{other}:delayed", Date.now() - 7_230_000, "due 1 0 - 1")
  const site = await testConsole({ db, redis, handlers: { q: handler, other: handler } })
  await showing(site, "/", /Oldest record 2h 0m .* q no workers 1 0 0 0 \d+s .* other no workers 0 0 1 0 2h 0m /)
  await showing(site, "/queues/other", /Oldest record 2h 0m/)
})

test("pause and resume show on the next page, whatever the queue is called", async () => {
  const { db, redis } = await servers()
  const names = ['<img src=x onerror="a">', "..", "a/b?c#d%20", "__proto__"]
  const site = await testConsole({ db, redis, handlers: Object.fromEntries(names.map((name) => [name, handler])) })
  for (const name of names) {
    const address = path`/queues/${name}`
    const paused = await site.post(`${address}/pause`, { from: "queue" })
    expect(paused).toMatchObject({ location: address, message: expect.stringContaining(`Paused "${name}"`) })
    expect((await Effect.runPromise(readStatus(redis.client, { name }))).state).toBe("paused")
    for (const { body, text } of [await site.get("/"), await site.get(address)]) {
      expect(body).toContain(`action="${address}/resume"`)
      expect(body).not.toContain("<img src=x")
      expect(text).toContain(name)
    }
    expect((await site.post(`${address}/resume`, { from: "//elsewhere" })).location).toBe("/")
    expect((await site.get("/")).body).not.toContain("/resume")
  }
  expect((await site.get("/queues/none")).status).toBe(404)
  expect((await site.post("/queues/none/pause")).status).toBe(404)
})

test("a user sees no button and no model that is closed to them", async () => {
  const { db, redis } = await servers()
  const admin = Admin.make({ models: [Admin.model(items, { group: "owners" })] })
  const site = await testConsole({ db, redis, handlers: { q: Handler.make({ ...options, admin }) } })
  await showing(site, "/queues/q", /Pause .* Models items/)
  for (const address of ["/", "/queues/q"])
    expect((await site.get(address, { name: "guest", readOnly: true })).body).not.toMatch(/\/pause|\/data\/items/)
})

test("a queue that is held says why, and leaves the others alone", async () => {
  const { db, redis } = await servers()
  await redis.client.set("broken", "text")
  const obstacle = { state: "held", cause: "<b>no table</b>" } as const
  const worker = { id: "1", name: "w", host: "<i>", pid: 7, uptimeSeconds: 3700, obstacle }
  await Effect.runPromise(makePresence(redis.client, { name: "q" }).announce(worker, 41))
  const site = await testConsole({ db, redis, handlers: { broken: handler, q: handler } })
  const { text } = await showing(site, "/", /broken held .*string.* q held 0 0 0 0 0s 0 0 41 0 Pause <b>no table<\/b>/)
  expect(text).toContain("w <i> 7 1h 1m q")
  expect(text).not.toContain("unavailable")
})

test("without queues, the overview says how to add one", async () => {
  const site = await testConsole({ ...(await servers()), handlers: {} })
  expect((await site.get("/")).text).toContain("No queues")
})

test("migrations are listed while pending, and their files are followed", async () => {
  const { db, redis } = await servers()
  const file = (up: string) => formatMigration({ id: "one", parents: [], description: "<Add> it", up, down: "" })
  const site = await testConsole({
    db,
    redis,
    handlers: { q: handler },
    files: { "migrations/1.sql": file("SELECT 1;") }
  })
  await showing(site, "/", /1 migration pending\. Run millrace migratedb one <Add> it/)

  const folder = join(site.config.directory, "migrations")
  await Effect.flatMap(readMigrations(folder), (files) => applyMigrations(files, { report: () => Effect.void })).pipe(
    Effect.provide(databaseLayer(db.config)),
    Effect.runPromise
  )
  writeFileSync(join(folder, "1.sql"), file("SELECT 2;"))
  expect((await showing(site, "/", /1 migration edited .*--accept-edits/)).text).not.toContain("pending")
  writeFileSync(join(folder, "2.sql"), "nonsense")
  await showing(site, "/", /Cannot tell which migrations are pending.*2\.sql/)
})

test.each(["refusing", "silent"])("with both servers %s the pages say so, and then recover", async (fault) => {
  const real = await servers()
  const [db, redis] = await Promise.all([faultProxy(real.db), faultProxy(real.redis)])
  const count = Page.get("/count", () => Effect.map(retryable(Tx.query((it) => it.$count(items))), json))
  const handlers = { q: Handler.make({ ...options, admin: Admin.make({ pages: [count] }) }) }
  const site = await testConsole({ db: db.server, redis: redis.server, handlers })
  await showing(site, "/", /q no workers/)
  for (const proxy of [db, redis]) {
    proxy.state[fault] = true
    fault === "silent" ? proxy.silenceAll() : proxy.cutAll()
  }
  expect((await site.get("/")).status).toBe(200)
  for (const address of ["/", "/queues/q"]) {
    const page = await showing(site, address, /Redis is unavailable.*PostgreSQL is unavailable.*Waiting – .*unknown/)
    expect(page.status).toBe(200)
    expect(page.text).toMatch(/Redis is unavailable: (the connection was lost|it does not answer)\. Check/)
    for (const { config } of [real.db, real.redis]) expect(page.body).not.toContain(config.password)
  }
  expect((await site.post("/queues/q/pause")).message).toMatch(/^Cannot pause "q"\. Redis is unavailable/)
  const tried = await site.post("/try", { queue: "q", record: "12345" })
  expect(tried).toMatchObject({ status: 503, body: expect.stringContaining("12345</textarea>") })
  // A page that asks a silent server itself waits for the connection's timeout, which is too long for a test.
  for (const address of fault === "refusing" ? ["/pages/q/count", "/data", "/data/items"] : [])
    expect(await site.get(address)).toMatchObject({ status: 503, text: expect.stringContaining("PostgreSQL is unav") })

  for (const proxy of [db, redis]) {
    proxy.state[fault] = false
    proxy.cutAll()
  }
  await showing(site, "/", /^(?!.*unavailable).*q no workers/)
})

const historyOf = (values: ReadonlyArray<number | null>, measure = "waiting") =>
  values.reduce((soFar, value, i) => withSample(soFar, i * SAMPLE_MS, { ...sumFigures([]), [measure]: value }), [])

test.each([
  [[], undefined, "no readings"],
  [[null, null], undefined, "no readings"],
  [[0], "M600,100h0", "lowest 0, highest 0, latest 0"],
  [[10, 5, null, 0], "M540,0 560,50h0M600,100h0", "lowest 0, highest 10, latest 0"],
  [[1500, null], "M580,6.3h0", "lowest 1,500, highest 1,500, latest 1,500"]
])("a chart of %j draws what was read, and says it in words", (values, line, words) => {
  const { markup } = chart("Waiting", historyOf(values), "waiting")
  expect(/class="line" d="(.*?)"/.exec(markup)?.[1]).toBe(line)
  expect(markup).toContain(`aria-label="Waiting, over 1 min: ${words}"`)
})

test("the history is bounded, and counts the conflicts of the last minute even across a reset", () => {
  const steady = historyOf([...Array(1000).keys()], "conflicts")
  expect(steady).toHaveLength(HISTORY_MS / SAMPLE_MS)
  expect(steady.at(-1).conflictsLastMinute).toBe(30)
  const counts = historyOf([500, 503, null, 504, 0, 2], "conflicts").map((it) => it.conflictsLastMinute)
  expect(counts).toEqual([0, 3, null, 4, 4, 6])
})
