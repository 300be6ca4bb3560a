import { setImmediate } from "node:timers/promises"
import { integer, pgTable } from "drizzle-orm/pg-core"
import { Effect, Schema } from "effect"
import { Handler, Payload, Tx } from "millrace"
import { expect, test } from "vitest"
import { pipeline, range } from "../support/pipeline.ts"

const tags = pgTable("tags", { id: integer().primaryKey() })

test("a record does not wait for a permit that a later record took while it ran ahead", async () => {
  const p = await pipeline("CREATE TABLE tags (id int PRIMARY KEY)")
  const call = Effect.unsafeMakeSemaphore(1).withPermits(1)(Effect.promise(() => setImmediate()))
  const started = []
  const process = Effect.fnUntraced(function* (id: number) {
    started.push(id)
    yield* call
    yield* Tx.getOrCreate(tags, { id }, { target: tags.id })
    yield* call
  })
  const handler = Handler.make({ payload: Payload.json(Schema.Number), process })
  expect(await p.run(handler, range(4), { ordered: true, timeoutSeconds: 20 })).toEqual([])
  // One that stood in the way would have been stopped, and started again.
  expect(started).toEqual(range(4))
})

test("a lane that waits for a lock keeps no permit from the lane that has the lock", async () => {
  const p = await pipeline("CREATE TABLE tags (id int PRIMARY KEY)")
  const call = Effect.unsafeMakeSemaphore(1).withPermits(1)(Effect.promise(() => setImmediate()))
  const process = (id: number) => Effect.zipRight(call, Tx.getOrCreate(tags, { id }, { target: tags.id }))
  const handler = Handler.make({ payload: Payload.json(Schema.Number), process })
  expect(await p.run(handler, range(200), { timeoutSeconds: 4, batchSize: 50 })).toEqual([])
  expect(p.logs.filter((line) => line.includes("is held"))).toEqual([])
})
