import { integer, pgTable } from "drizzle-orm/pg-core"
import { Effect, Schema } from "effect"
import { Handler, Payload, Tx } from "millrace"
import { expect, test } from "vitest"
import { emptyOutcome, MAX_OUTCOME_BYTES } from "../../src/record/outcome.ts"
import { readCounts } from "../../src/source/operate/counts.ts"
import { redisSource } from "../../src/source/redis-source.ts"
import { queueWith } from "../support/config.ts"
import { pipeline, push, range } from "../support/pipeline.ts"
import { openSession, testRedis } from "../support/servers.ts"
import { until } from "../support/wait.ts"

const run = Effect.runPromise
const items = pgTable("items", { n: integer().notNull() })
const DDL = "CREATE TABLE items (n integer NOT NULL)"
const EMIT_BYTES = 60_000
const emitOf = (n: number) => String(n).padEnd(EMIT_BYTES)

const emitting = (emit: (n: number) => Effect.Effect<unknown, unknown, unknown> = (n) => Tx.emit("out", emitOf(n))) =>
  Handler.make({
    payload: Payload.json(Schema.Number),
    models: { items },
    process: (n) => Effect.zipRight(Tx.add(items, { n }), emit(n))
  })

const stored = async (p) => (await p.db.query("SELECT n FROM items ORDER BY n")).map(({ n }) => n)
const emitted = async (p) => (await p.redis.client.lrange("out", 0, -1)).reverse().map(Number)

test.each([
  { source: "list", ordered: false },
  { source: "stream", ordered: true }
] as const)("large emits go in bounded ledger rows and scripts, once and in order: %o", async (settings) => {
  const p = await pipeline(DDL, {}, { ...settings, maxRecordBytes: 20 })
  await p.db.query(`
    CREATE TABLE sizes (bytes integer);
    CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS
      'BEGIN INSERT INTO sizes VALUES (length(NEW.outcome::text)); RETURN NEW; END';
    CREATE TRIGGER note AFTER INSERT ON millrace.ledger FOR EACH ROW EXECUTE FUNCTION note()`)
  const bad = new Map([10, 100].map((n) => [n, `${n} is longer than the limit`])).set(70, "{")
  const good = range(120).filter((n) => !bad.has(n))
  const dead = await p.run(
    emitting(),
    range(120).map((n) => bad.get(n) ?? n)
  )
  expect(dead.map(({ text }) => text)).toEqual([10, 70, 100].map((n) => bad.get(n)))
  expect([await stored(p), await emitted(p)]).toEqual([good, good])
  const [{ max }] = await p.db.query("SELECT max(bytes) FROM sizes")
  expect(max).toBeLessThan(1.5 * MAX_OUTCOME_BYTES)
  const { totals, inFlight } = await run(readCounts(p.redis.client, p.queueConfig()))
  expect({ inFlight, ...totals }).toEqual({ inFlight: 0, stored: 117, dead: 3, redelivered: 0 })
  if (settings.source === "stream") expect((await p.redis.client.xpending("q", p.queueConfig().group))[0]).toBe(0)
})

test("a claim is not split under a frozen holder that is about to commit its next records", async () => {
  const p = await pipeline(DDL)
  const source = redisSource(p.queueConfig(), p.redis.client, p.redis.client)
  await p.push(range(50))
  const claim = await run(source.claim("frozen", 50))
  const frozen = await openSession(p.db)
  const record = async (first: number, end: number) => {
    const records = range(end).slice(first)
    const emits = records.map((n) => ({ queue: "out", base64: btoa(emitOf(n)) }))
    await frozen.query("INSERT INTO items SELECT unnest($1::integer[])", [records])
    const row = [claim.id, first, end, claim.origin, { ...emptyOutcome(), emits }]
    await frozen.query("INSERT INTO millrace.ledger VALUES ($1, $2, $3, $4, $5)", row)
  }
  await record(0, 40)
  await frozen.query("BEGIN")
  await record(40, 45)
  await run(source.handBack("frozen"))
  p.start(emitting())
  await until(
    async () =>
      (
        await p.db.query(
          "SELECT FROM pg_locks WHERE locktype = 'transactionid' AND NOT granted AND pid IN (SELECT pid FROM pg_stat_activity WHERE datname = current_database())"
        )
      ).length
  )
  await frozen.query("COMMIT")
  await p.drained()
  expect([await stored(p), await emitted(p)]).toEqual([range(50), range(50)])
})

test("the rest of a split claim waits for the first part, whoever acknowledges that", async () => {
  const { client } = await testRedis()
  const queue = queueWith({ leaseSeconds: 30, maxRecordBytes: 100 })
  const source = redisSource(queue, client, client)
  await push(client, "q", ["a", "b", "c"])
  const claim = await run(source.claim("first", 3))
  expect(await run(source.split({ ...claim, holder: "other" }, 1))).toBeUndefined()
  for (const _ of ["once", "again"])
    expect((await run(source.split(claim, 1))).first.records.map(String)).toEqual(["a"])
  for (const id of await client.zrange("millrace:{q}:leases", 0, -1))
    await client.zadd("millrace:{q}:leases", id === claim.id ? 2 : 1, id)
  const inherited = await run(source.claim("second", 3))
  expect([inherited.id, inherited.records.map(String)]).toEqual([claim.id, ["a"]])
  expect(await run(source.claim("third", 3))).toMatchObject({ _tag: "Idle" })
  await run(source.acknowledge(inherited, emptyOutcome()))
  const rest = await run(source.claim("third", 3))
  expect([rest.id === claim.id, rest.records.map(String)]).toEqual([false, ["b", "c"]])
})

test("a record that emits without end is a dead letter that names the limit", async () => {
  const p = await pipeline(DDL)
  const flood = Effect.forever(Tx.emit("out", Buffer.alloc(2 ** 22)))
  const dead = await p.run(
    emitting((n) => (n === 1 ? flood : Tx.emit("out", String(n)))),
    range(3)
  )
  expect(dead).toMatchObject([{ text: "1", reason: { message: expect.stringContaining("may emit 64 MiB") } }])
  expect([await stored(p), await emitted(p)]).toEqual([
    [0, 2],
    [0, 2]
  ])
})
