import { SqlClient } from "@effect/sql"
import { type Context, Effect, Layer, Schedule, Schema, TestClock, TestContext } from "effect"
import { Handler, Payload, Tx } from "millrace"
import { expect, test } from "vitest"
import { QueueLock } from "../../src/queue/queue-lock.ts"
import { pipeline } from "../support/pipeline.ts"

test("none of a handler's code finds the queue's services in its context", async () => {
  const p = await pipeline()
  const places = new Set<string>()
  const ours = new Set<string>()
  const look = (place: string) =>
    Effect.contextWith(({ unsafeMap }: Context.Context<never>) => {
      places.add(place)
      for (const key of unsafeMap.keys()) if (/Queue|Leasing|Permits|Obstacles|Isolator/.test(key)) ours.add(key)
      return true
    })
  const conflict = Effect.flatMap(SqlClient.SqlClient, (sql) =>
    sql.unsafe("DO $$ BEGIN RAISE serialization_failure; END $$")
  )
  const handler = Handler.make({
    layer: Layer.effectDiscard(look("layer")),
    payload: Payload.json(Schema.Number.pipe(Schema.filterEffect(() => look("payload")))),
    dedupe: String,
    retry: Schedule.tapOutput(Schedule.forever, () => look("retry")),
    process: () =>
      Effect.gen(function* () {
        if ((yield* Tx.attempt) === 1) yield* conflict
        yield* look("process")
        yield* Tx.afterCommit(look("afterCommit"))
      })
  })
  expect(await p.run(handler, [1])).toEqual([])
  expect([...places].sort()).toEqual(["afterCommit", "layer", "payload", "process", "retry"])
  expect([...ours]).toEqual([])
})

test("after a conflict transactions take turns for half a second, and for twice that after the next", async () => {
  const spellsMs = Effect.gen(function* () {
    const lock = yield* QueueLock
    const shared = Effect.negate(lock.isHot)
    const spell = Effect.gen(function* () {
      yield* lock.noteConflict()
      let ms = 0
      for (; !(yield* shared); ms += 250) yield* TestClock.adjust(250)
      return ms
    })
    return [yield* spell, yield* spell]
  }).pipe(Effect.provide([QueueLock.layer("q"), TestContext.TestContext]))
  expect(await Effect.runPromise(spellsMs)).toEqual([500, 1000])
})
