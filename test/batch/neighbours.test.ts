import { SqlClient } from "@effect/sql"
import { integer, pgTable } from "drizzle-orm/pg-core"
import { Effect, FiberRef, Schema } from "effect"
import { Handler, Payload, Tx } from "millrace"
import { expect, test } from "vitest"
import { pipeline, range } from "../support/pipeline.ts"
import { itemsDdl } from "../support/workers.ts"

const items = pgTable("items", { n: integer().notNull() })
const payload = Payload.json(Schema.Number)
const stored = async ({ db }) => (await db.query("SELECT n FROM items ORDER BY n")).map(({ n }) => n)

test.each([
  ["does not wait", Effect.void],
  ["waits", Effect.sleep(1)],
  ["runs SQL", Tx.query((db) => db.execute("SELECT 1"))]
])("a FiberRef that one record sets is not seen by the next, in a handler that %s", async (_, step) => {
  const p = await pipeline(itemsDdl)
  const extra = FiberRef.unsafeMake(0)
  const process = Effect.fnUntraced(function* (n: number) {
    if (n === 1) yield* FiberRef.set(extra, 100)
    yield* step
    yield* Tx.add(items, { n: n + (yield* FiberRef.get(extra)) })
  })
  expect(await p.run(Handler.make({ payload, process }), range(4))).toEqual([])
  expect(await stored(p)).toEqual([0, 2, 3, 101])
})

test.each([
  ["without dedupe", undefined],
  ["with dedupe", String]
])("a record whose decoding hangs times out alone, %s", async (_, dedupe) => {
  const p = await pipeline(itemsDdl)
  const hanging = Schema.Number.pipe(Schema.filterEffect((n) => (n === 2 ? Effect.never : Effect.succeed(true))))
  const handler = Handler.make({ payload: Payload.json(hanging), dedupe, process: (n) => Tx.add(items, { n }) })
  expect(await p.run(handler, range(5), { timeoutSeconds: 1 })).toMatchObject([
    { text: "2", reason: { kind: "timeout" } }
  ])
  expect(await stored(p)).toEqual([0, 1, 3, 4])
})

test("a dedupe key is computed once or twice, though savepoints split the claim into many transactions", async () => {
  const p = await pipeline(itemsDdl)
  const computed = range(2000).map(() => 0)
  const handler = Handler.make({
    payload,
    dedupe: (n) => {
      computed[n]++
      return String(n)
    },
    process: (n) =>
      Effect.flatMap(SqlClient.SqlClient, (sql) => sql.withTransaction(sql`INSERT INTO items VALUES (${n})`))
  })
  expect(await p.run(handler, range(2000))).toEqual([])
  expect(await stored(p)).toEqual(range(2000))
  expect(Math.max(...computed)).toBeLessThanOrEqual(2)
})
