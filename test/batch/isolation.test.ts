import { sql } from "drizzle-orm"
import { integer, pgTable, serial, text } from "drizzle-orm/pg-core"
import { Effect, Schema } from "effect"
import { Handler, Payload, Tx } from "millrace"
import { describe, expect, test } from "vitest"
import { pipeline, range } from "../support/pipeline.ts"

const ACCOUNTS = 12
const WAVES = 10
const WAVE = 60
const numbers = range(WAVES * WAVE)

const accounts = pgTable("accounts", { id: integer().primaryKey(), balance: integer().notNull() })
const tags = pgTable("tags", { id: serial().primaryKey(), name: text().notNull().unique() })
const entries = pgTable("entries", { n: integer().notNull(), tag: integer() })
const ddl = `
  CREATE TABLE accounts (id int PRIMARY KEY, balance int NOT NULL);
  CREATE TABLE tags (id serial PRIMARY KEY, name text NOT NULL UNIQUE);
  CREATE TABLE entries (n int NOT NULL, tag int REFERENCES tags);
  INSERT INTO accounts SELECT id, 0 FROM generate_series(0, ${ACCOUNTS - 1}) id`

/** Records name their accounts in every order, and now and then the same one twice. */
const payer = (n: number) => (n * 7) % ACCOUNTS
const payee = (n: number) => ((n * n) % 101) % ACCOUNTS

/** A way to change balances, and the changes that record `n` makes, as [account, amount]. */
interface Work {
  readonly process: (n: number) => Effect.Effect<unknown, unknown, Tx.Transaction>
  readonly changes: (n: number) => Array<[number, number]>
}

const readAndWrite = Effect.fnUntraced(function* (id: number, amount: number) {
  const account = yield* Tx.find(accounts, { id })
  yield* Tx.update(accounts, { id }, { balance: account.balance + amount })
})

const transfer: Work = {
  process: (n) => Effect.zipRight(readAndWrite(payer(n), -n), readAndWrite(payee(n), n)),
  changes: (n) => [
    [payer(n), -n],
    [payee(n), n]
  ]
}
const count: Work = {
  process: (n) => Tx.update(accounts, { id: payer(n) }, { balance: sql`${accounts.balance} + ${n}` }),
  changes: (n) => [[payer(n), n]]
}
// Half of these accounts are new, so workers race to insert them.
const upsert: Work = {
  process: (n) =>
    Tx.upsert(
      accounts,
      upsert.changes(n).map(([id, balance]) => ({ id, balance })),
      { target: accounts.id, set: { balance: sql`${accounts.balance} + excluded.balance` } }
    ),
  changes: (n) => [
    [payee(n), n],
    [ACCOUNTS + payer(n), 1]
  ]
}
const workOf = (n: number) => [transfer, count, upsert][n % 3]
const all: Work = { process: (n) => workOf(n).process(n), changes: (n) => workOf(n).changes(n) }

/** Three workers take the records as they come. After each push, `meanwhile` acts as another program would. */
const race = async (isolation, process, meanwhile) => {
  const p = await pipeline(ddl)
  const handler = Handler.make({ payload: Payload.json(Schema.Number), isolation, process })
  const workers = range(3).map(() => p.start(handler, { batchSize: 15 }))
  for (const wave of range(WAVES)) {
    await p.push(numbers.slice(wave * WAVE, (wave + 1) * WAVE))
    await meanwhile(p.db, wave)
  }
  await p.drained()
  await Promise.all(workers.map((worker) => worker.stop()))
  expect(await p.dead()).toEqual([])
  expect((await p.db.query("SELECT n FROM entries ORDER BY n")).map(({ n }) => n)).toEqual(numbers)
  return p.db
}

describe.each(["serializable", "repeatable read", "read committed"])("three workers at %s", (isolation) => {
  test.each([
    ["transfers that read and then write", transfer],
    ["counters in SQL", count],
    ["upserts", upsert],
    ["transfers, counters and upserts of the same rows", all]
  ])("lose no update, their own or another session's, in %s", async (_, work) => {
    const balances: Array<number> = range(ACCOUNTS).map(() => 0)
    for (const [id, amount] of numbers.flatMap(work.changes)) balances[id] = (balances[id] ?? 0) + amount
    const deposit = async (db) => {
      for (const id of range(ACCOUNTS)) {
        try {
          await db.query("UPDATE accounts SET balance = balance + 1 WHERE id = $1", [id])
          balances[id]++
        } catch (error) {
          // The server may pick this session to end a deadlock.
          if (error.code !== "40P01") throw error
        }
      }
    }
    const db = await race(isolation, (n) => Effect.zipRight(work.process(n), Tx.add(entries, { n })), deposit)
    expect(await db.query("SELECT * FROM accounts ORDER BY id")).toEqual(
      balances.flatMap((balance, id) => ({ id, balance }))
    )
  })

  test("make each new key once, and all get its row", async () => {
    // Each claim of a wave needs the same five names.
    const nameOf = (n: number) => `${Math.floor(n / WAVE)}-${(n * n + (n >> 2)) % 5}`
    const process = Effect.fnUntraced(function* (n: number) {
      const tag = yield* Tx.getOrCreate(tags, { name: nameOf(n) }, { target: tags.name })
      yield* Tx.add(entries, { n, tag: tag.id })
    })
    const db = await race(isolation, process, (db, wave) =>
      db.query("INSERT INTO tags (name) VALUES ($1) ON CONFLICT DO NOTHING", [nameOf(wave * WAVE)])
    )
    expect(await db.query("SELECT n, name FROM entries JOIN tags ON tags.id = tag ORDER BY n")).toEqual(
      numbers.map((n) => ({ n, name: nameOf(n) }))
    )
    expect(await db.query("SELECT FROM tags")).toHaveLength(new Set(numbers.map(nameOf)).size)
  })
})
