import { SqlClient } from "@effect/sql"
import { PgClient } from "@effect/sql-pg"
import { integer, pgTable } from "drizzle-orm/pg-core"
import { Cause, Data, Effect, Either, Fiber, Schedule, Stream } from "effect"
import { CannotRetryAnymore, Database, ensureTransactionless, isRetryable, retryable, Tx } from "millrace"
import { expect, test } from "vitest"
import { testDatabase } from "../support/servers.ts"
import { until } from "../support/wait.ts"

const accounts = pgTable("accounts", { id: integer().primaryKey(), balance: integer().notNull() })
const ddl =
  "CREATE TABLE accounts (id int PRIMARY KEY, balance int NOT NULL); INSERT INTO accounts VALUES (1, 10), (2, 10)"
const sql = (text: string) => Effect.flatMap(SqlClient.SqlClient, (client) => client.unsafe(text))
const deposit = sql("UPDATE accounts SET balance = balance + 1 WHERE id = 1")
const conflict = sql("DO $$ BEGIN RAISE serialization_failure; END $$")
class Wrapped extends Data.TaggedError("Wrapped")<{ readonly inner?: unknown }> {}

const setUp = async (options = {}) => {
  const db = await testDatabase(ddl)
  const layer = Database.layer({ url: db.url, ...options })
  return {
    db,
    layer,
    run: (effect) => Effect.runPromise(Effect.provide(effect, layer)),
    balances: async () => (await db.query("SELECT balance FROM accounts ORDER BY id")).map((row) => row.balance)
  }
}

/** Lets nobody pass until `count` have arrived. */
const barrier = (count: number) => {
  const open = Effect.unsafeMakeLatch()
  let arrived = 0
  return Effect.suspend(() => (++arrived === count ? open.open : open.await))
}

test("three overlapping calls with two attempts each add 2, and one cannot retry anymore", async () => {
  const { run, balances } = await setUp()
  const barriers = [barrier(3), barrier(2)]
  const addOne = Effect.gen(function* () {
    const [{ balance }] = yield* sql("SELECT balance FROM accounts WHERE id = 1")
    yield* barriers[(yield* Tx.attempt) - 1]
    yield* sql(`UPDATE accounts SET balance = ${balance + 1} WHERE id = 1`)
  })
  const call = Effect.either(retryable(addOne, { schedule: Schedule.once }))
  const failures = (await run(Effect.all([call, call, call], { concurrency: 3 }))).filter(Either.isLeft)
  expect(await balances()).toEqual([12, 10])
  expect(failures).toHaveLength(1)
  expect(failures[0].left).toBeInstanceOf(CannotRetryAnymore)
  expect(failures[0].left).toMatchObject({ attempts: 2, conflict: { code: "40001" } })
  expect(isRetryable(failures[0].left)).toBe(false)
})

test("write skew, found only at COMMIT, reruns the body", async () => {
  const { run, balances } = await setUp()
  const [read, written] = [barrier(2), barrier(2)]
  const takeAll = (id: number) =>
    Effect.gen(function* () {
      const first = (yield* Tx.attempt) === 1
      const [{ total }] = yield* sql("SELECT sum(balance)::int AS total FROM accounts")
      if (first) yield* read
      yield* sql(`UPDATE accounts SET balance = balance - ${total} WHERE id = ${id}`)
      if (first) yield* written
      return total
    }).pipe(retryable)
  expect((await run(Effect.all([takeAll(1), takeAll(2)], { concurrency: 2 }))).sort()).toEqual([0, 20])
  expect((await balances()).sort()).toEqual([-10, 10])
})

test.each([
  ["passed on", conflict],
  ["swallowed", Effect.ignore(conflict)],
  ["replaced", Effect.mapError(conflict, () => new Wrapped({}))],
  ["undone by a savepoint", Effect.flatMap(SqlClient.SqlClient, (it) => Effect.ignore(it.withTransaction(conflict)))]
])("a conflict that is %s reruns all of the body, and afterCommit runs once", async (_, meetConflict) => {
  const { run, balances } = await setUp()
  const after: Array<number> = []
  const body = Effect.gen(function* () {
    const attempt = yield* Tx.attempt
    yield* deposit
    yield* Tx.afterCommit(Effect.map(ensureTransactionless, () => after.push(attempt)))
    if (attempt < 3) yield* meetConflict
    return attempt
  })
  expect([await run(retryable(body)), after, await balances()]).toEqual([3, [3], [11, 10]])
})

test("another error rolls back and passes through", async () => {
  const { run, balances } = await setUp()
  const error = new Wrapped({})
  const body = Effect.all([deposit, Tx.add(accounts, { id: 3, balance: 0 }), Effect.fail(error)])
  expect(await run(Effect.flip(retryable(body)))).toBe(error)
  expect(await balances()).toEqual([10, 10])
})

test("a swallowed SQL error is never reported as committed", async () => {
  const { run, balances } = await setUp()
  const body = Effect.zipRight(deposit, Effect.ignore(sql("INSERT INTO accounts VALUES (1, 0)")))
  const inClient = Effect.flatMap(SqlClient.SqlClient, (client) => client.withTransaction(body))
  for (const effect of [retryable(body), inClient]) {
    expect((await run(Effect.flip(effect))).message).toContain("had already aborted the transaction")
  }
  expect(await balances()).toEqual([10, 10])
})

test("interruption cancels the running statement and rolls back", async () => {
  const { db, run, balances } = await setUp()
  const sleeping = () =>
    db.query("SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = current_database()")
  await run(
    Effect.gen(function* () {
      const fiber = yield* Effect.fork(retryable(Effect.zipRight(deposit, sql("SELECT pg_sleep(600)"))))
      yield* Effect.promise(() => until(async () => (await sleeping()).length === 1))
      yield* Fiber.interrupt(fiber)
      yield* retryable(deposit)
    })
  )
  expect([await balances(), await sleeping()]).toEqual([[11, 10], []])
})

test("retryable and ensureTransactionless are refused inside a transaction", async () => {
  const { run } = await setUp()
  const inClient = (effect) => Effect.flatMap(SqlClient.SqlClient, (client) => client.withTransaction(effect))
  for (const effect of [
    retryable(retryable(deposit)),
    retryable(ensureTransactionless),
    inClient(retryable(deposit))
  ]) {
    expect((await run(Effect.flip(effect)))._tag).toBe("TransactionAlreadyInProcess")
  }
})

test("a body cannot end its transaction, even if it hides the refusal", async () => {
  const { run, balances } = await setUp()
  for (const end of [sql("COMMIT"), Effect.exit(sql("select 1; end")), Tx.query((db) => db.execute("ROLLBACK"))]) {
    expect((await run(Effect.flip(retryable(Effect.zipRight(deposit, end)))))._tag).toBe("TooDeepInTransactions")
  }
  expect(await balances()).toEqual([10, 10])
})

test("with the layer's policy off, only a call with its own schedule runs", async () => {
  const { run, balances } = await setUp({ retry: false })
  expect((await run(Effect.flip(retryable(deposit))))._tag).toBe("NotRetryable")
  await run(retryable(deposit, { schedule: Schedule.stop }))
  expect(await balances()).toEqual([11, 10])
})

test("the layer chooses the database, and another one's client stays outside the transaction", async () => {
  const [a, b] = [await setUp(), await setUp()]
  await Effect.runPromise(Effect.provide(retryable(deposit), b.layer))
  await a.run(Effect.flip(retryable(Effect.all([deposit, Effect.provide(deposit, b.layer), Effect.fail("no")]))))
  expect([await a.balances(), await b.balances()]).toEqual([
    [10, 10],
    [12, 10]
  ])
})

test("the isolation is serializable unless chosen", async () => {
  const { run } = await setUp()
  const show = Effect.map(sql("SHOW transaction_isolation"), ([row]) => row.transaction_isolation)
  expect(await run(Effect.all([retryable(show), retryable(show, { isolation: "read committed" })]))).toEqual([
    "serializable",
    "read committed"
  ])
})

test("a stream inside a transaction leaves room for the reader's own statements", async () => {
  const { run, balances } = await setUp()
  const body = Effect.flatMap(SqlClient.SqlClient, (client) =>
    Stream.runForEach(client`SELECT n FROM generate_series(1, ${300}::int) n`.stream, () => deposit)
  )
  await run(retryable(body))
  expect(await balances()).toEqual([310, 10])
})

test("isRetryable sees through wrapping, and nothing else passes for a conflict", async () => {
  const { run } = await setUp()
  const error = await run(Effect.flip(conflict))
  const thrown = await Effect.runPromise(Effect.die(error)).catch((failure) => failure)
  const wrappers = [
    error,
    new Wrapped({ inner: error }),
    new Error("", { cause: error }),
    new AggregateError([error]),
    Cause.fail(error),
    thrown
  ]
  expect(wrappers.map(isRetryable)).toEqual(wrappers.map(() => true))
  const others = [await run(Effect.flip(sql("SELECT 1 / 0"))), new Wrapped({ inner: { code: "40001" } }), "40001", null]
  expect(others.map(isRetryable)).toEqual(others.map(() => false))
})

test("sql.json keeps each value's JSON type", async () => {
  const { run } = await setUp()
  const echo = (value) =>
    Effect.flatMap(PgClient.PgClient, (client) => client`SELECT ${client.json(value)}::jsonb AS value`)
  const values = [[], [1, 2], "x", { big: 2n ** 60n }]
  expect((await run(retryable(Effect.forEach(values, echo)))).map(([row]) => row.value)).toEqual(values)
})
