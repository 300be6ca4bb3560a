import { SqlClient } from "@effect/sql"
import { sql as drizzleSql } from "drizzle-orm"
import { integer, pgTable } from "drizzle-orm/pg-core"
import { Data, Effect, Schema } from "effect"
import { Handler, Payload, Tx } from "millrace"
import { expect, test } from "vitest"
import { deadLetters, pipeline, push, range } from "../support/pipeline.ts"
import { testDatabase, testRedis } from "../support/servers.ts"
import { itemsHandler, queueProject, startRun } from "../support/workers.ts"

const totals = pgTable("totals", { id: integer().primaryKey(), n: integer().notNull() })
const ddl = "CREATE TABLE totals (id int PRIMARY KEY, n int NOT NULL); INSERT INTO totals VALUES (1, 0), (2, 0)"
const payload = Payload.json(Schema.Number)
const read = async ({ db }) => (await db.query("SELECT n FROM totals ORDER BY id")).map(({ n }) => n)
class Wrapped extends Data.TaggedError("Wrapped")<{ readonly why: unknown }> {}

/** On their first attempts, two records wait here for each other. */
const meeting = () => {
  const both = Effect.unsafeMakeLatch()
  let arrived = 0
  return Effect.flatMap(Tx.attempt, (attempt) => (attempt > 1 || ++arrived >= 2 ? both.open : both.await))
}

test("write skew is rerun, also when the handler wraps the error in its own type", async () => {
  const p = await pipeline(ddl)
  const [afterRead, afterWrite] = [meeting(), meeting()]
  const process = Effect.fnUntraced(
    function* (id: number) {
      const sql = yield* SqlClient.SqlClient
      const [{ sum }] = yield* sql`SELECT sum(n)::int FROM totals`
      yield* afterRead
      yield* sql`UPDATE totals SET n = ${sum + 1} WHERE id = ${id}`
      yield* afterWrite
    },
    Effect.mapError((why) => new Wrapped({ why }))
  )
  expect(await p.run(Handler.make({ payload, process }), [1, 2], { batchSize: 1 })).toEqual([])
  expect((await read(p)).sort()).toEqual([1, 2])
})

test("upserts of [1, 2] and [2, 1] deadlock, are retried, and both apply once", async () => {
  const p = await pipeline(ddl)
  const between = meeting()
  const attempts = new Set<number>()
  const bump = (id: number) =>
    Tx.upsert(totals, { id, n: 1 }, { target: totals.id, set: { n: drizzleSql`${totals.n} + 1` } })
  const process = Effect.fnUntraced(function* (id: number) {
    attempts.add(yield* Tx.attempt)
    yield* Effect.all([bump(id), Tx.query((db) => db.execute("SELECT FROM totals")), between, bump(3 - id)])
  })
  const handler = Handler.make({ payload, process, isolation: "read committed" })
  expect(await p.run(handler, [1, 2], { batchSize: 1 })).toEqual([])
  expect([await read(p), attempts.has(2)]).toEqual([[2, 2], true])
})

test("a caught unique violation is a dead letter that explains, unless it was inside a savepoint", async () => {
  const p = await pipeline(ddl)
  const process = Effect.fnUntraced(function* (id: number) {
    const sql = yield* SqlClient.SqlClient
    yield* Tx.add(totals, { id, n: id })
    const clash = sql`INSERT INTO totals VALUES (1, 1)`
    if (id === 4) yield* Effect.ignore(clash)
    if (id === 5) yield* Effect.ignore(sql.withTransaction(clash))
    if (id === 6)
      yield* Effect.ignore(Tx.query((db) => db.transaction((tx) => tx.insert(totals).values({ id: 1, n: 1 }))))
  })
  const dead = await p.run(Handler.make({ payload, process }), [3, 4, 5, 6, 7])
  expect(dead).toMatchObject([
    { text: "4", reason: { sqlstate: "23505", message: expect.stringContaining("sql.withTransaction") } }
  ])
  expect(await read(p)).toEqual([0, 0, 3, 5, 6, 7])
})

test("a handler's own COMMIT never reaches the server", async () => {
  const p = await pipeline(ddl)
  const process = Effect.fnUntraced(function* (id: number) {
    yield* Tx.add(totals, { id, n: id })
    if (id === 4) yield* Effect.exit((yield* SqlClient.SqlClient)`COMMIT`)
  })
  const dead = await p.run(Handler.make({ payload, process }), [3, 4, 5])
  expect(dead).toMatchObject([{ text: "4", reason: { message: expect.stringContaining("TooDeepInTransactions") } }])
  expect(await read(p)).toEqual([0, 0, 3, 5])
})

test("four workers read and then write 10 hot rows for 5,000 records, and the totals are exact", async () => {
  const db = await testDatabase(
    "CREATE TABLE items (n int); CREATE TABLE totals AS SELECT id, 0 AS sum FROM generate_series(0, 9) id"
  )
  const redis = await testRedis()
  const handler = itemsHandler(`
    const [row] = yield* sql\`SELECT sum FROM totals WHERE id = \${n % 10}\`
    return yield* sql\`UPDATE totals SET sum = \${row.sum + n} WHERE id = \${n % 10}\``)
  await push(
    redis.client,
    "q",
    range(5000).map((n) => ({ n }))
  )
  const run = startRun(queueProject({ db, redis, handler, main: "number_of_workers = 4\nexit_on_empty_queues = true" }))
  expect((await run.exited).code).toBe(0)
  expect(await deadLetters(redis.client, "q")).toEqual([])
  expect(await db.query("SELECT sum FROM totals ORDER BY id")).toEqual(
    range(10).map((id) => ({ sum: 1_247_500 + id * 500 }))
  )
}, 240_000)
