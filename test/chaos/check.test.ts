import * as Effect from "effect/Effect"
import { expect, test } from "vitest"
import { check, isClean } from "../../chaos/check.ts"
import { type Clients, openClients } from "../../chaos/clients.ts"
import { feed } from "../../chaos/feed.ts"
import { bytesOf, eventAt, tablesDdl } from "../../chaos/workload.ts"
import { startPostgres } from "../../src/embedded/postgres.ts"
import { startRedis } from "../../src/embedded/redis.ts"

const workload = { seed: 7, records: 10_000 }
const events = Array.from({ length: workload.records }, (_, n) => eventAt(workload.seed, n))
const good = events.filter(({ fate }) => fate === "stored")
const bad = events.filter(({ fate }) => fate !== "stored")

const withServers = (use: (clients: Clients) => Promise<void>) =>
  Effect.gen(function* () {
    const postgres = yield* startPostgres({ settings: { fsync: "off" } })
    const redis = yield* startRedis()
    const clients = openClients(postgres.url, redis.url)
    yield* Effect.promise(() => use(clients).finally(clients.close))
  }).pipe(Effect.scoped, Effect.runPromise)

const storeFaultlessly = async ({ postgres, redis }: Clients) => {
  await postgres.query(`${tablesDdl}; CREATE SCHEMA millrace; CREATE TABLE millrace.ledger (claim text)`)
  await postgres.query(
    `WITH good AS (SELECT * FROM json_to_recordset($1) AS (n int, amount int, hot int, emits bool)),
       a AS (INSERT INTO events SELECT n, amount FROM good),
       b AS (INSERT INTO echoes SELECT n FROM good WHERE emits)
     INSERT INTO totals SELECT hot, sum(amount) FROM good WHERE hot IS NOT NULL GROUP BY hot`,
    [JSON.stringify(good)]
  )
  await redis.lpush("errors-events", ...bad.map(bytesOf))
}

test("the checker passes a faultless result, and names each planted loss, double and leftover", () =>
  withServers(async (clients) => {
    const { postgres, redis } = clients
    await storeFaultlessly(clients)
    expect(isClean(await check(clients, workload))).toBe(true)

    const [lost, doubled, blamed, altered, silent, repeated] = good.filter(({ emits }) => emits)
    await postgres.query(`
      DELETE FROM events WHERE n IN (${lost.n}, ${blamed.n});
      INSERT INTO events VALUES (${doubled.n}, ${doubled.amount});
      UPDATE events SET amount = amount + 1 WHERE n = ${altered.n};
      DELETE FROM echoes WHERE n = ${silent.n};
      INSERT INTO echoes VALUES (${repeated.n}), (${bad[0].n});
      UPDATE totals SET total = total + 5 WHERE hot = 2;
      INSERT INTO millrace.ledger VALUES ('old')`)
    await redis.lrem("errors-events", 1, bytesOf(bad[0]))
    await redis.lpush("errors-events", bytesOf(blamed), bytesOf(bad[1]))
    await redis.lpush("echoes", "late")
    await redis.hset("millrace:{events}:holders", "gone", "old")

    const findings = await check(clients, workload)
    expect(isClean(findings)).toBe(false)
    expect(Object.fromEntries(findings.problems)).toEqual({
      lost: [lost.n, bad[0].n].sort((a, b) => a - b),
      doubled: [doubled.n, bad[1].n].sort((a, b) => a - b),
      "wrongly dead-lettered": [blamed.n],
      "wrongly stored": [altered.n],
      "emits lost": [silent.n],
      "emits doubled": [repeated.n],
      "emits uncalled for": [bad[0].n],
      "hot totals wrong": ["row 2 by 5"],
      "records left waiting": ['"late"'],
      "claim keys left": ["millrace:{events}:holders"],
      "ledger rows left": ["old"]
    })
  }))

test("records that are fed again are pushed once, and a gap is refused", () =>
  withServers(async ({ redis }) => {
    await feed(redis, workload.seed, 0, 3_000)
    await feed(redis, workload.seed, 0, 3_000)
    expect(await redis.llen("events")).toBe(3_000)
    await expect(feed(redis, workload.seed, 4_000, 5_000)).rejects.toThrow("forgot records")
  }))
