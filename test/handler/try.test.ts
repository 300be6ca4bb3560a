import { integer, pgTable } from "drizzle-orm/pg-core"
import { Effect, Schedule, Schema } from "effect"
import { expect, test } from "vitest"
import { Database, databaseLayer } from "../../src/database/database.ts"
import { makeRunner } from "../../src/handler/runner.ts"
import { tryRecord } from "../../src/handler/try.ts"
import { Handler, Payload, Tx } from "../../src/index.ts"
import { pipeline } from "../support/pipeline.ts"
import { testDatabase } from "../support/servers.ts"

const items = pgTable("items", { n: integer() })
const ddl = "CREATE TABLE items (n int)"
const queue = { name: "q", handler: "", batchSize: 1, leaseSeconds: 1, dedupeSeconds: 60 }
const handlerWith = (options = {}) =>
  Handler.make({
    models: { items },
    payload: Payload.json(Schema.Number),
    process: (n) => Tx.add(items, { n }),
    ...options
  })

const trial = (db, handler, text: string) =>
  Effect.gen(function* () {
    return yield* tryRecord((yield* Database).server, yield* makeRunner(handler, queue), Buffer.from(text))
  }).pipe(Effect.scoped, Effect.provide(databaseLayer(db.config)), Effect.runPromise)

test("a trial leaves no row and no schema behind, even with dedupe", async () => {
  const db = await testDatabase(ddl)
  expect(await trial(db, handlerWith({ dedupe: String }), "1")).toMatchObject({
    verdict: { _tag: "Stored" },
    rows: [{ table: '"items"', cells: [{ column: "n", value: "1" }] }]
  })
  expect(await db.query("SELECT FROM items UNION ALL SELECT FROM pg_namespace WHERE nspname = 'millrace'")).toEqual([])
  expect((await trial(db, handlerWith({ dedupe: Number }), "1")).verdict).toMatchObject({ reason: { kind: "defect" } })
})

test("a trial sees the dedupe keys of stored records, and adds none", async () => {
  const { db, run } = await pipeline(ddl)
  const handler = handlerWith({ dedupe: String })
  await run(handler, [1])
  expect(await trial(db, handler, "1")).toMatchObject({ verdict: { _tag: "Duplicate" }, decoded: "1", statements: [] })
  for (const _ of [1, 2]) {
    expect(await trial(db, handler, "2")).toMatchObject({ verdict: { _tag: "Stored" }, statements: { length: 1 } })
  }
})

test.each(["", "DEFERRABLE INITIALLY DEFERRED"])(
  "a violation of UNIQUE %s is a verdict on the second pass",
  async (when) => {
    const db = await testDatabase(`CREATE TABLE items (n int UNIQUE ${when}); INSERT INTO items VALUES (1)`)
    expect(await trial(db, handlerWith(), "1")).toMatchObject({
      verdict: { _tag: "DeadLetter", reason: { sqlstate: "23505", attempts: 2 } },
      statements: [{ text: `INSERT INTO "items" ("n") VALUES ('1')` }],
      rows: []
    })
  }
)

test("a redelivery comes with its delay and its reason", async () => {
  const handler = handlerWith({ process: () => Effect.fail("not yet"), redeliver: { schedule: Schedule.spaced(5000) } })
  const { verdict } = await trial(await testDatabase(ddl), handler, "1")
  expect(verdict).toMatchObject({ _tag: "Redelivered", delayMs: 5000, reason: { message: "not yet" } })
})
