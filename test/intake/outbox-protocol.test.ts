import { Effect, FastCheck } from "effect"
import { expect, test } from "vitest"
import { pauseAfter, relayBatch } from "../../src/intake/outbox/relay.ts"
import { deleteBatch, takeBatch } from "../../src/intake/outbox/table.ts"
import { openPool } from "../../src/postgres/pool.ts"
import { readMarkers, sendBatch } from "../../src/source/outbox.ts"
import { isOutboxEmpty } from "../support/outbox.ts"
import { pipeline, range } from "../support/pipeline.ts"
import { openSession, runScoped, testRedis } from "../support/servers.ts"
import { clusterRedis } from "../support/topologies.ts"

const run = Effect.runPromise

const setUp = async (servers = {}) => {
  const p = await pipeline(undefined, servers)
  const server = { pool: await runScoped(openPool(p.db.config, 2)) }
  const { client } = p.redis
  return {
    ...p,
    server,
    relay: (queue = { name: "q" }, holder = "a") => run(relayBatch(server, client, queue, holder)),
    list: async (name = "q") => (await client.lrange(name, 0, -1)).reverse()
  }
}

/** A relay that stops after each step, for as long as the test likes. One holder's name lets any take over at once. */
async function* stepsOf({ server, redis }, queue) {
  while (true) {
    const markers = await run(readMarkers(redis.client, queue))
    yield
    const batch = await run(takeBatch(server, queue.name, "any"))
    yield
    if (batch === undefined) continue
    const count = await run(sendBatch(redis.client, queue, batch, markers))
    yield
    if (count !== undefined) await run(deleteBatch(server, queue.name, batch))
  }
}

test("however three relays interleave, freeze and die, each record arrives once and in order", async () => {
  const p = await setUp()
  const relay = FastCheck.integer({ min: 0, max: 2 })
  const action = FastCheck.oneof(
    { weight: 6, arbitrary: FastCheck.record({ step: relay, times: FastCheck.integer({ min: 1, max: 4 }) }) },
    { weight: 1, arbitrary: FastCheck.record({ kill: relay }) },
    { weight: 4, arbitrary: FastCheck.constant({ push: true }) }
  )
  let runs = 0
  const property = FastCheck.asyncProperty(
    FastCheck.array(action, { minLength: 25, maxLength: 40 }),
    async (actions) => {
      const queue = { name: `q${runs++}` }
      const relays = range(3).map(() => stepsOf(p, queue))
      let pushed = 0
      for (const it of actions) {
        if ("push" in it) await p.db.query("SELECT millrace.push($1, $2)", [queue.name, pushed++])
        else if ("kill" in it) relays[it.kill] = stepsOf(p, queue)
        else for (const _ of range(it.times)) await relays[it.step].next()
      }
      while (await p.relay(queue, "any"));
      // Those that froze wake last of all.
      for (const steps of relays) for (const _ of range(3)) await steps.next()
      expect(await p.list(queue.name)).toEqual(range(pushed).map(String))
    }
  )
  await FastCheck.assert(property, { seed: 17, numRuns: 12, endOnFailure: true })
  expect(await isOutboxEmpty(p.db)).toBe(true)
})

test("a transaction that commits after a later one has been relayed is not passed over", async () => {
  const p = await setUp()
  const [slow, undone] = [await openSession(p.db), await openSession(p.db)]
  await slow.query("BEGIN; SELECT millrace.push('q', 'slow 1')")
  await undone.query("BEGIN; SELECT millrace.push('q', 'undone')")
  await p.db.query("SELECT millrace.push('q', 'quick')")
  expect(await p.relay()).toBe(1)
  await slow.query("SAVEPOINT s; SELECT millrace.push('q', 'rewound'); ROLLBACK TO s")
  await slow.query("SELECT millrace.push('q', 'slow 2'); COMMIT")
  await undone.query("ROLLBACK")
  await p.relay()
  expect(await p.list()).toEqual(["quick", "slow 1", "slow 2"])
})

test("a batch is bounded by records and by bytes, and one transaction keeps its order across batches", async () => {
  const p = await setUp()
  await p.db.query("SELECT millrace.push('q', n::text) FROM generate_series(0, 5001) n")
  expect([await p.relay(), await p.relay(), await p.relay()]).toEqual([5000, 2, 0])
  expect(await p.list()).toEqual(range(5002).map(String))

  await p.db.query("SELECT millrace.push('big', repeat('x', n)) FROM unnest('{3000000, 600000, 600000, 1}'::int[]) n")
  const big = { name: "big" }
  expect([await p.relay(big), await p.relay(big), await p.relay(big)]).toEqual([1, 2, 1])
  expect((await p.list("big")).map(({ length }) => length)).toEqual([3_000_000, 600_000, 600_000, 1])
})

test("a batch may take longer than the database's statement_timeout", async () => {
  const p = await setUp()
  await p.db.query(`SELECT millrace.push('q', 'slow');
    CREATE FUNCTION nap() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM pg_sleep(0.3); RETURN NULL; END $$;
    CREATE TRIGGER nap AFTER DELETE ON millrace.outbox EXECUTE FUNCTION nap();
    ALTER DATABASE ${p.db.config.database} SET statement_timeout = 250`)
  expect(await p.relay()).toBe(1)
})

test("an idle relay pauses for longer where looking is slow, but not while records come", () => {
  const idle = [1, 100, 15_000].map((roundMs) => pauseAfter(60_000, roundMs))
  expect([pauseAfter(0, 100), ...idle]).toEqual([5, 200, 1_000, 2_000])
})

test("scheduled records leave a full Redis its reserve, though their queue is empty", async () => {
  const p = await setUp({ redis: await testRedis({ maxmemory: "16mb" }) })
  await p.db.query("SELECT millrace.push('q', repeat('x', 400000), '2100-01-01') FROM generate_series(1, 40)")
  await expect(async () => {
    while (await p.relay());
  }).rejects.toThrow("no room under its maxmemory")
  const usedBytes = Number(/used_memory:(\d+)/.exec(await p.redis.client.info("memory"))?.[1])
  expect(usedBytes).toBeLessThan(0.8 * 16 * 2 ** 20)
})

test("a batch whose relay died is sent by another, before any later record", async () => {
  const p = await setUp()
  await p.db.query("SELECT millrace.push('q', 'first')")
  await run(takeBatch(p.server, "q", "dead"))
  await p.db.query("SELECT millrace.push('q', 'second')")
  const takenAt = (shift: string) => p.db.query("UPDATE millrace.outbox_batches SET taken_at = now() + $1", [shift])
  await takenAt("1.9 seconds")
  expect(await p.relay()).toBe(0)
  await takenAt("-3 seconds")
  expect([await p.relay(), await p.relay()]).toEqual([1, 1])
  expect(await p.list()).toEqual(["first", "second"])
})

test("a database and its copy can push to one queue, and neither's marker hides or repeats the other's batch", async () => {
  const one = await setUp()
  const other = await setUp({ redis: one.redis })
  const [{ origin }] = await one.db.query(`SELECT column_default AS origin FROM information_schema.columns
    WHERE table_name = 'outbox_batches' AND column_name = 'origin'`)
  await other.db.query(`ALTER TABLE millrace.outbox_batches ALTER origin SET DEFAULT ${origin}`)
  await one.db.query("SELECT millrace.push('q', 'one')")
  await other.db.query("SELECT millrace.push('q', 'other')")
  const dying = stepsOf(one, { name: "q" })
  for (const _ of range(3)) await dying.next()
  await other.relay()
  await one.relay({ name: "q" }, "any")
  expect(await one.list()).toEqual(["one", "other"])
})

test("records reach a stream, and a list that is pushed on the right, on a Cluster", async () => {
  const p = await setUp({ redis: await clusterRedis() })
  await p.db.query("SELECT millrace.push(queue, n::text) FROM unnest('{s, r}'::text[]) queue, generate_series(1, 2) n")
  await p.relay(p.queueConfig({ name: "s", source: "stream" }))
  await p.relay(p.queueConfig({ name: "r", pushedBy: "rpush" }))
  expect((await p.redis.client.xrange("s", "-", "+")).map(([, fields]) => fields.join())).toEqual([
    "record,1",
    "record,2"
  ])
  expect(await p.redis.client.lrange("r", 0, -1)).toEqual(["1", "2"])
})
