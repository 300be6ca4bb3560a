import { SqlClient } from "@effect/sql"
import { sql as fragment } from "drizzle-orm"
import { integer, pgTable, text } from "drizzle-orm/pg-core"
import { Effect, FastCheck as fc, Schema } from "effect"
import { Handler, Payload, Tx } from "millrace"
import pg from "pg"
import { expect, onTestFinished, test } from "vitest"
import { Layouts } from "../../src/database/layout.ts"
import { ensureOwnTables } from "../../src/database/own-tables.ts"
import { openPool } from "../../src/database/pool.ts"
import { makeSqlClient } from "../../src/database/sql-client.ts"
import { beginStatement, openTransaction } from "../../src/database/transaction.ts"
import { runBatch } from "../../src/handler/batch.ts"
import { makeRunner } from "../../src/handler/runner.ts"
import { emptyOutcome, extendOutcome } from "../../src/source/outcome.ts"
import { range } from "../support/pipeline.ts"
import { runScoped, testDatabase } from "../support/servers.ts"

const SEEDS = range(Number(process.env.EQUIVALENCE_SEEDS ?? 8))
const RECORDS = 60
const KEYS = 3

// One shape for all tables, so that any step fits any of them. The constraints make them differ.
const shapes = {
  plain: "id int, ref int, n int DEFAULT 7 CHECK (n >= 0)",
  parents: "id int PRIMARY KEY, ref int, n int DEFAULT 7 CHECK (n >= 0)",
  children: "id int PRIMARY KEY, ref int REFERENCES parents, n int DEFAULT 7",
  twice: "id int PRIMARY KEY, ref int UNIQUE, n int DEFAULT 7",
  deferred: "id int PRIMARY KEY, ref int REFERENCES parents DEFERRABLE INITIALLY DEFERRED, n int DEFAULT 7",
  tree: "id int PRIMARY KEY, ref int REFERENCES tree, n int DEFAULT 7",
  guarded: "id int PRIMARY KEY, ref int, n int DEFAULT 7"
}
const names = Object.keys(shapes)
const models = Object.fromEntries(names.map((it) => [it, pgTable(it, { id: integer(), ref: integer(), n: integer() })]))
const notes = pgTable("notes", { record: integer(), seen: text() })
const ddl = `
  ${names.map((name) => `CREATE TABLE ${name} (${shapes[name]});`).join("")}
  CREATE TABLE notes (record int, seen text);
  CREATE FUNCTION guard() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    IF NEW.n % 3 = 0 THEN RAISE 'thirds are unwelcome'; END IF;
    NEW.ref = (SELECT count(*) FROM plain);
    UPDATE parents SET n = n + 1 WHERE id = NEW.id;
    RETURN NEW;
  END $$;
  CREATE TRIGGER guard BEFORE INSERT ON guarded FOR EACH ROW EXECUTE FUNCTION guard()`
const contents = (table) => `SELECT coalesce(string_agg(t::text, ' ' ORDER BY t::text), '') AS seen FROM ${table} t`

const int = (min, max) => fc.integer({ min, max })

/** Each seed has its own mix: a handler that never reads keeps its rows buffered, and one that does flushes them. */
const recordsOf = (seed) => {
  const tables = names.slice(0, [3, 4, 7, 7][seed % 4])
  const keyed = fc.constantFrom(...tables.slice(1))
  const row = fc.record({
    id: int(0, KEYS - 1),
    ref: fc.option(int(0, KEYS - 1), { freq: 3 }),
    n: fc.option(int(-1, 9), { nil: undefined })
  })
  const step = (op, weight, fields = {}) => ({ weight, arbitrary: fc.record({ op: fc.constant(op), ...fields }) })
  const reads = seed % 4 === 3 || seed % 8 === 5 ? 2 : 0
  const simple = [
    step("add", 6, { table: fc.constantFrom(...tables), rows: fc.array(row, { minLength: 1, maxLength: 1 }) }),
    step("add", 2, { table: fc.constant("plain"), rows: fc.array(row, { maxLength: 4 }) }),
    step("upsert", 8, { table: keyed, row, set: fc.constantFrom("none", "none", "value", "sum") }),
    step("getOrCreate", [0, 0, 4, 4, 12, 4, 12, 4][seed % 8], { table: keyed, row }),
    step("emit", 1),
    step("read", reads, { table: fc.constantFrom(...tables), drizzle: fc.boolean() }),
    step("delete", reads / 2, { table: keyed, id: int(0, KEYS - 1) })
  ]
  const savepoint = step("savepoint", reads, {
    steps: fc.array(fc.oneof(...simple), { maxLength: 3 }),
    undo: fc.boolean()
  })
  const steps = fc.array(fc.oneof(...simple, savepoint, step("fail", 1), step("die", 1)), {
    minLength: 1,
    maxLength: 3
  })
  const records = fc.sample(fc.record({ key: int(0, 2 * RECORDS), steps }), { seed, numRuns: RECORDS, unbiased: true })
  // The keys move on every few records, so that parents stay missing and unique values stay free.
  return records.map((record, index) =>
    JSON.parse(JSON.stringify({ ...record, index }), (name, value) =>
      /^(id|ref)$/.test(name) && value !== null ? value + (index >> 2) : value
    )
  )
}

const perform = Effect.fnUntraced(function* (step, record) {
  const sql = yield* SqlClient.SqlClient
  const model = models[step.table]
  const note = (seen) => Tx.add(notes, { record, seen })
  switch (step.op) {
    case "add":
      return yield* Tx.add(model, step.rows)
    case "upsert": {
      const set = { value: { n: step.row.id }, sum: { n: fragment`${model.n} * 2 % 11 + excluded.n` } }[step.set]
      return yield* Tx.upsert(model, step.row, { target: model.id, set })
    }
    case "getOrCreate":
      return yield* note(JSON.stringify(yield* Tx.getOrCreate(model, step.row, { target: model.id })))
    case "read": {
      const query = contents(step.table)
      const rows = yield* step.drizzle ? Tx.query(async (db) => (await db.execute(query)).rows) : sql.unsafe(query)
      return yield* note(rows[0].seen)
    }
    case "delete":
      return yield* sql`DELETE FROM ${sql(step.table)} WHERE id = ${step.id}`
    case "emit":
      return yield* Tx.emit("out", String(record))
    case "savepoint": {
      const body = Effect.gen(function* () {
        for (const inner of step.steps) yield* perform(inner, record)
        // Sends the rows. A bad one that is rolled back unsent fails nothing, where plain SQL would have refused it.
        yield* sql`SELECT`
        yield* note("kept")
        if (step.undo) yield* Effect.fail("undo")
      })
      return yield* Effect.catchAll(sql.withTransaction(body), () => note("undone"))
    }
    default:
      return yield* step.op === "fail" ? Effect.fail("failed") : Effect.die("died")
  }
})

const handlerOf = (dedupe) =>
  Handler.make({
    payload: Payload.json(Schema.Any),
    dedupe: dedupe ? ({ key }) => String(key) : undefined,
    process: ({ steps, index }) => Effect.forEach(steps, (step) => perform(step, index))
  })

/** The same steps as plain SQL, with one transaction for each record and none of our code. */
const runPlainly = async (client, records, dedupe) => {
  const emits = []
  const dead = []
  const keys = new Set()
  const insert = (table, { id, ref, n }, rest = "") =>
    client.query(`INSERT INTO ${table} VALUES (${id}, ${ref}, ${n ?? "DEFAULT"}) ${rest}`)
  const uncatchable = (cause) => Promise.reject({ uncatchable: true, cause })
  const run = async (step, record) => {
    const { op, table, row } = step
    const note = (seen) => client.query("INSERT INTO notes VALUES ($1, $2)", [record, seen])
    if (op === "add") for (const it of step.rows) await insert(table, it).catch(uncatchable)
    else if (op === "upsert") {
      const set = {
        none: `ref = excluded.ref${row.n === undefined ? "" : ", n = excluded.n"}`,
        value: `n = ${row.id}`,
        sum: `n = ${table}.n * 2 % 11 + excluded.n`
      }[step.set]
      await insert(table, row, `ON CONFLICT (id) DO UPDATE SET ${set}`).catch(uncatchable)
    } else if (op === "getOrCreate") {
      const { rows } = await client.query(`SELECT * FROM ${table} WHERE id = ${row.id}`)
      await note(JSON.stringify(rows[0] ?? (await insert(table, row, "RETURNING *")).rows[0]))
    } else if (op === "read") await note((await client.query(contents(table))).rows[0].seen)
    else if (op === "delete") await client.query(`DELETE FROM ${table} WHERE id = ${step.id}`)
    else if (op === "emit") emits.push(String(record))
    else if (op === "savepoint") {
      const emitted = emits.length
      await client.query("SAVEPOINT s")
      try {
        for (const inner of step.steps) await run(inner, record)
        if (step.undo) throw new Error("undo")
        await note("kept")
      } catch (error) {
        if (error.uncatchable) throw error
        emits.length = emitted
        await client.query("ROLLBACK TO s")
        await note("undone")
      }
    } else throw new Error(op)
  }
  for (const { steps, index, key } of records) {
    if (dedupe && keys.has(key)) continue
    const emitted = emits.length
    try {
      await client.query("BEGIN")
      for (const step of steps) await run(step, index)
      await client.query("COMMIT")
      keys.add(key)
    } catch {
      await client.query("ROLLBACK")
      emits.length = emitted
      dead.push(index)
    }
  }
  return { emits, dead }
}

/** Commits consecutive slices in order. A worker's lanes may overtake each other, so none is used. */
const runInBatches = (server, records, dedupe, size) =>
  Effect.gen(function* () {
    const runner = yield* makeRunner(handlerOf(dedupe), { name: "q", dedupeSeconds: 600, timeoutSeconds: 600 }).pipe(
      Effect.provideServiceEffect(SqlClient.SqlClient, makeSqlClient(server))
    )
    const claim = { records: records.map((it) => Buffer.from(JSON.stringify(it))), histories: [] }
    const outcome = emptyOutcome()
    const doubts = new Set()
    for (let at = 0; at < records.length; ) {
      yield* Effect.gen(function* () {
        const transaction = yield* openTransaction(server, beginStatement(), 1)
        const work = { runner, transaction, claim, doubts, verdicts: new Map() }
        const ran = yield* runBatch(work, at, Math.min(records.length, at + size))
        yield* Effect.promise(() => transaction.commit())
        extendOutcome(outcome, ran.outcome)
        at = ran.end
      }).pipe(
        Effect.scoped,
        Effect.catchTag("Doubted", ({ indexes }) => Effect.sync(() => indexes.map((index) => doubts.add(index))))
      )
    }
    return {
      emits: outcome.emits.map(({ base64 }) => atob(base64)),
      dead: outcome.deadLetters.map(({ index }) => index),
      reasons: outcome.deadLetters.map(({ index, reason }) => [index, reason.kind, reason.sqlstate, reason.message])
    }
  }).pipe(Effect.scoped, Effect.runPromise)

test("random handlers give the tables, emits and dead letters of plain SQL at every batch size", async () => {
  const db = await testDatabase(ddl)
  const server = { pool: await runScoped(openPool(db.config, 1)), layouts: new Layouts() }
  await Effect.runPromise(ensureOwnTables(server))
  const client = new pg.Client(db.config)
  await client.connect()
  onTestFinished(() => client.end())
  const all = [...names, "notes"]
  const observe = async (run) => {
    const emptied = [...all.toReversed(), "millrace.dedupe"].map((it) => `DELETE FROM ${it}`)
    await client.query(emptied.join(";"))
    const result = await run()
    return { ...result, tables: (await db.query(`SELECT ${all.map((it) => `(${contents(it)}) AS ${it}`)}`))[0] }
  }
  const causes = new Set()
  for (const seed of SEEDS) {
    const records = recordsOf(seed)
    const dedupe = seed % 5 === 2
    const plain = await observe(() => runPlainly(client, records, dedupe))
    const single = await observe(() => runInBatches(server, records, dedupe, 1))
    expect(single, `seed ${seed}, size 1`).toEqual({ ...plain, reasons: single.reasons })
    for (const size of [2 + (seed % 9), RECORDS]) {
      expect(await observe(() => runInBatches(server, records, dedupe, size)), `seed ${seed}, size ${size}`).toEqual(
        single
      )
    }
    for (const [, kind, sqlstate] of single.reasons) causes.add(sqlstate ?? kind)
  }
  expect([...causes].sort()).toEqual(["23503", "23505", "23514", "P0001", "defect", "failure"])
})
