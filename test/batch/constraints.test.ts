import { SqlClient } from "@effect/sql"
import type { NodePgDatabase } from "drizzle-orm/node-postgres"
import { integer, pgTable } from "drizzle-orm/pg-core"
import { Cause, Effect, Exit, Fiber, Schema } from "effect"
import { Handler, Payload, Tx } from "millrace"
import { expect, test } from "vitest"
import { pipeline, range } from "../support/pipeline.ts"
import { until } from "../support/wait.ts"
import { queueProject, startRun } from "../support/workers.ts"

const items = pgTable("items", { n: integer() })
const parents = pgTable("parents", { n: integer() })
const payload = Payload.json(Schema.Any)
const store = Handler.make({ payload, process: (row) => Tx.add(items, row) })
const handler = (process) => Handler.make({ payload, process: Effect.fnUntraced(process) })
const numbers = (ns) => ns.map((n) => ({ n }))
const stored = async ({ db }) => (await db.query("SELECT n FROM items ORDER BY n")).map(({ n }) => n)

test("a missing value takes the default and a null stays null, also among enough rows for COPY", async () => {
  const p = await pipeline("CREATE TABLE items (id serial, n int DEFAULT 7)")
  await p.run(
    store,
    range(4).flatMap(() => [{}, { n: 1 }, { n: null }])
  )
  expect(await p.db.query("SELECT n FROM items ORDER BY id")).toEqual(range(4).flatMap(() => numbers([7, 1, null])))
})

test("five batches in a row that each break a CHECK leave no connection leaked or aborted", async () => {
  const p = await pipeline("CREATE TABLE items (n int CHECK (n >= 0))")
  const worker = p.start(store, { batchSize: 10 })
  for (const batch of range(6)) {
    await p.push(numbers(range(10).map((n) => (n === 4 && batch < 5 ? -1 : n))))
    await p.drained()
  }
  const busy = `SELECT FROM pg_stat_activity WHERE datname = current_database() AND state LIKE 'idle in transaction%'`
  await until(async () => (await p.db.query(busy)).length === 0)
  await worker.stop()
  expect((await p.dead()).map(({ reason }) => reason?.sqlstate)).toEqual(Array(5).fill("23514"))
  expect(await stored(p)).toHaveLength(55)
})

const rule = `CREATE FUNCTION rule() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
  IF NEW.n NOT IN (TABLE parents) THEN RAISE 'no parent'; END IF; RETURN NEW; END $$`

test.each([
  ["a foreign key", "23503", "ALTER TABLE items ADD FOREIGN KEY (n) REFERENCES parents"],
  ["a deferred constraint", "23503", "ALTER TABLE items ADD FOREIGN KEY (n) REFERENCES parents INITIALLY DEFERRED"],
  ["a trigger's rule", "P0001", `${rule}; CREATE TRIGGER t AFTER INSERT ON items FOR EACH ROW EXECUTE FUNCTION rule()`]
])("only the child that comes before its parent's record breaks %s", async (_, sqlstate, constraint) => {
  const p = await pipeline(`CREATE TABLE parents (n int PRIMARY KEY); CREATE TABLE items (n int); ${constraint}`)
  const family = Handler.make({ payload, process: ({ child, n }) => Tx.add(child ? items : parents, { n }) })
  const records = range(20).flatMap((n) => [n === 13, n !== 13].map((child) => ({ child, n })))
  expect(await p.run(family, records)).toMatchObject([{ text: '{"child":true,"n":13}', reason: { sqlstate } }])
  expect(await stored(p)).toEqual(range(20).filter((n) => n !== 13))
  expect(await p.db.query("TABLE parents")).toHaveLength(20)
})

test.each([
  ["refused rows", 300, 0],
  ["one savepoint a record", 150, 1],
  ["35 savepoints a record", 6, 35]
])("fewer than 64 subtransactions write in one transaction, with %s", async (_, count, savepoints) => {
  const p = await pipeline("CREATE TABLE items (n int CHECK (n % 3 <> 2), top xid8 DEFAULT pg_current_xact_id())")
  const nest = handler(function* ({ n }) {
    const sql = yield* SqlClient.SqlClient
    for (const _ of range(savepoints)) yield* sql.withTransaction(Tx.add(items, { n: 0 }))
    yield* Tx.add(items, { n })
  })
  await p.run(nest, numbers(range(count)))
  expect(await stored(p)).toHaveLength(((count * 2) / 3) * (savepoints + 1))
  const [{ most }] = await p.db.query(
    "SELECT count(DISTINCT xmin::text)::int AS most FROM items GROUP BY top ORDER BY 1 DESC"
  )
  expect(most).toBeGreaterThan(1)
  expect(most).toBeLessThan(64)
})

test("a fiber or a promise that outlives its record is refused, and harms no neighbour", async () => {
  const p = await pipeline("CREATE TABLE parents (n int PRIMARY KEY); CREATE TABLE items (n int)")
  const parent = Tx.getOrCreate(parents, { n: 1 }, { target: parents.n })
  const next = Effect.unsafeMakeLatch()
  let fibers = []
  let drizzle: NodePgDatabase
  let exits = []
  const linger = handler(function* ({ n }) {
    const sql = yield* SqlClient.SqlClient
    yield* Tx.add(items, { n })
    if (n === 0) {
      const late = [parent, Tx.add(items, { n: 9 }), sql`INSERT INTO items VALUES (9)`, Tx.emit("out", "late")]
      fibers = yield* Effect.forEach(late, (effect) => Effect.fork(next.whenOpen(effect)))
      drizzle = (yield* Tx.query(async (db) => ({ db }))).db
      yield* parent
    } else if (n === 1) {
      yield* next.open
      exits = yield* Effect.forEach(fibers, Fiber.await)
      exits.push(yield* Effect.exit(Effect.promise(() => drizzle.insert(items).values({ n: 9 }))))
    }
  })
  expect(await p.run(linger, numbers(range(3)))).toEqual([])
  expect(exits.map((exit) => Exit.isFailure(exit) && Cause.pretty(exit.cause, { renderErrorCause: true }))).toEqual(
    Array(5).fill(expect.stringContaining("has ended"))
  )
  expect(await stored(p)).toEqual([0, 1, 2])
  expect(await p.redis.client.exists("out")).toBe(0)
})

test("a claim of 10,000 records of 10 columns is taken over from a killed worker and stored once", async () => {
  const columns = range(10).map((i) => `c${i}`)
  // A default that some rows need rules out COPY, so the values go in an INSERT.
  const p = await pipeline(`CREATE TABLE wide (${columns.map((it) => `${it} int DEFAULT 0`)})`)
  const wide = `
    import { existsSync, writeFileSync } from "node:fs"
    import { integer, pgTable } from "drizzle-orm/pg-core"
    import { Schema } from "effect"
    import { Handler, Payload, Tx } from "millrace"
    const wide = pgTable("wide", { ${columns.map((it) => `${it}: integer()`)} })
    export default Handler.make({
      models: { wide },
      payload: Payload.json(Schema.Any),
      process: (row) => {
        if (row.c0 === 9000 && !existsSync("killed")) {
          writeFileSync("killed", "")
          process.kill(process.pid, "SIGKILL")
        }
        return Tx.add(wide, row)
      }
    })`
  await p.push(range(10_000).map((n) => (n === 0 ? {} : Object.fromEntries(columns.map((it) => [it, n])))))
  const run = startRun(queueProject({ ...p, handler: wide, queue: "batch_size = 10000\nlease_seconds = 2" }))
  await until(() => run.pids().length === 2, run.output)
  await p.drained()
  expect(await p.db.query("SELECT count(*)::int AS rows, count(DISTINCT c9)::int AS values FROM wide")).toEqual([
    { rows: 10_000, values: 10_000 }
  ])
  expect(await p.dead()).toEqual([])
})

test("a record that times out during its closing checks leaves no row, even if the cancelled statement succeeds", async () => {
  const others = range(4).map((i) => pgTable(`other_${i}`, { n: integer() }))
  const p = await pipeline(`
    CREATE TABLE parents (n int UNIQUE DEFERRABLE INITIALLY DEFERRED);
    CREATE TABLE items (n int);
    ${range(4)
      .map((i) => `CREATE TABLE other_${i} (n int);`)
      .join("")}
    CREATE FUNCTION outlast() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
      PERFORM pg_sleep(60); RETURN NEW; EXCEPTION WHEN query_canceled THEN RETURN NEW; END $$;
    CREATE TRIGGER outlast BEFORE INSERT ON parents FOR EACH ROW WHEN (NEW.n = 1) EXECUTE FUNCTION outlast()`)
  const dead = await p.run(
    handler(function* (row) {
      for (const table of [parents, ...others, items]) yield* Tx.add(table, row)
    }),
    numbers([0, 1, 2]),
    { timeoutSeconds: 1.5 }
  )
  expect(dead.map(({ text, reason }) => [text, reason?.kind])).toEqual([['{"n":1}', "timeout"]])
  expect(await stored(p)).toEqual([0, 2])
})
