import { integer, pgTable } from "drizzle-orm/pg-core"
import { Effect, Schema } from "effect"
import { expect, test } from "vitest"
import { Handler, Payload, Tx } from "../../src/index.ts"
import { queueKeys } from "../../src/redis/keys.ts"
import { claimScript } from "../../src/source/claim.ts"
import { setPaused } from "../../src/source/operate/pause.ts"
import { readStatus } from "../../src/source/operate/status.ts"
import { makePresence } from "../../src/source/presence.ts"
import { pipeline, push } from "../support/pipeline.ts"
import { testRedis } from "../support/servers.ts"
import { until } from "../support/wait.ts"
import { itemsDdl } from "../support/workers.ts"

const run = Effect.runPromise
const keys = queueKeys({ name: "q" }, false)
const items = pgTable("items", { n: integer().notNull() })
const handler = Handler.make({
  models: { items },
  payload: Payload.json(Schema.Struct({ n: Schema.Number })),
  process: ({ n }) => Tx.add(items, { n })
})

test("the state follows a queue from held through idle and running to no workers", async () => {
  const p = await pipeline()
  const status = () => run(readStatus(p.redis.client, { name: "q" }))
  const worker = p.start(handler)
  await until(async () => (await status()).state === "held")
  expect((await status()).cause).toContain('"items" does not exist')
  await p.db.query(itemsDdl)
  await until(async () => (await status()).state === "idle")
  await p.push([{ n: 1 }, { n: 2 }, "bad"])
  await p.drained()
  const busy = await status()
  expect(busy).toMatchObject({ state: "running", cause: null, waiting: 0, dead: 1, totals: { stored: 2 } })
  expect(busy.recordsPerSecond).toBeGreaterThan(0)
  await worker.stop()
  expect(await status()).toMatchObject({ state: "no workers", workers: [] })
})

test("stale workers and old seconds are ignored, and conflicts count once on a repeated call", async () => {
  const { client } = await testRedis()
  await client.hset(keys.workers, "killed", "1000 0 {}")
  for (let slot = 0; slot < 6; slot++) await client.hset(keys.meta, `rate:${slot}`, `${slot} 500`)
  expect(await run(readStatus(client, { name: "q" }))).toMatchObject({ state: "no workers", recordsPerSecond: 0 })

  const presence = makePresence(client, { name: "q" })
  const obstacle = { state: "waiting for PostgreSQL", cause: "refused" } as const
  const announcement = { id: "a", name: "w", host: "h", pid: 1, uptimeSeconds: 1, obstacle }
  for (const conflicts of [2, 2, 3]) await run(presence.announce(announcement, conflicts))
  expect(await run(readStatus(client, { name: "q" }))).toMatchObject({ ...obstacle, totals: { conflicts: 3 } })
  expect(await client.hlen(keys.workers)).toBe(1)
  expect(await client.pttl(keys.workers)).toBeGreaterThan(0)
  await client.del(keys.workers)
  await run(presence.withdraw(4))
  expect(await client.hget(keys.meta, "conflicts")).toBe("4")
})

test("pause and resume work on a full Redis, and count the records in flight", async () => {
  const { client } = await testRedis()
  await push(client, "q", ["a", "b", "c"])
  const options = { maxBytes: 99, maxRecordBytes: 99, leaseMs: 60_000, maxWaitMs: 1 }
  await run(claimScript(client, { name: "q" }, ["holder", 2, JSON.stringify(options)]))
  await client.config("SET", "maxmemory", "1")
  expect(await run(setPaused(client, { name: "q" }, true))).toEqual({ changed: true, inFlight: 2 })
  expect(await run(setPaused(client, { name: "q" }, true))).toEqual({ changed: false, inFlight: 2 })
  expect(await run(readStatus(client, { name: "q" }))).toMatchObject({ state: "paused", waiting: 1, inFlight: 2 })
  expect(await run(setPaused(client, { name: "q" }, false))).toEqual({ changed: true, inFlight: 2 })
})
