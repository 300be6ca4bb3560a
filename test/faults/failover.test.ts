import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { integer, pgTable } from "drizzle-orm/pg-core"
import { Effect, Schema } from "effect"
import { Handler, Payload, Tx } from "millrace"
import { expect, test } from "vitest"
import { startPostgres } from "../../src/embedded/postgres.ts"
import { outputOf } from "../../src/embedded/program.ts"
import { project } from "../support/cli.ts"
import { pipeline, range } from "../support/pipeline.ts"
import { faultProxy } from "../support/proxy.ts"
import { privatePostgres, queryOnce, runScoped } from "../support/servers.ts"
import { until } from "../support/wait.ts"
import { itemsDdl } from "../support/workers.ts"

const items = pgTable("items", { n: integer().notNull() })
const handler = Handler.make({
  payload: Payload.json(Schema.Number),
  process: (n) => Effect.zipRight(Tx.add(items, { n }), Tx.emit("out", String(n)))
})

/** A primary, and a synchronous standby made from a copy of its folder. They replicate through `link`. */
const replicatedPair = async () => {
  const primary = await privatePostgres({}, itemsDdl)
  const directory = join(project(), "standby")
  await Effect.runPromise(primary.server.stop())
  await outputOf("cp", "-Rp", primary.server.directory, directory)
  await Effect.runPromise(primary.server.start)
  writeFileSync(join(directory, "data", "standby.signal"), "")
  const link = await faultProxy(primary)
  const { port } = await runScoped(
    startPostgres({ directory, settings: { fsync: "off", primary_conninfo: link.server.url } })
  )
  await primary.query("ALTER SYSTEM SET synchronous_standby_names = '*'")
  await primary.query("SELECT pg_reload_conf()")
  await until(async () => (await primary.query("SELECT FROM pg_stat_replication WHERE sync_state = 'sync'")).length)
  const query = (text: string) => queryOnce({ ...primary.config, port }, text)
  return { primary, link, standby: { port, query } }
}

test("through a failover under load, each record has one effect, with no dead letter and no restart", async () => {
  const { primary, link, standby } = await replicatedPair()
  // The proxy reads this port for each connection, so it is one address for whichever server is the primary.
  const target = { ...primary, config: { ...primary.config } }
  const address = await faultProxy(target)
  const p = await pipeline(undefined, { db: address.server })
  const records = range(6000)
  const workers = [p.start(handler, { batchSize: 50 }, [{ name: "out" }])]
  await p.push(records.slice(0, 3000))
  await until(async () => (await standby.query("SELECT FROM items LIMIT 500")).length === 500)

  // The primary dies with commits that the standby never got. One of those that wait may be a sweep's.
  link.silenceAll()
  await p.push(records.slice(3000))
  await until(async () => (await primary.query("SELECT FROM pg_stat_activity WHERE wait_event = 'SyncRep'")).length > 1)
  await Effect.runPromise(primary.server.stop("crash"))
  await until(() => p.logs.some((line) => line.includes("PostgreSQL is unavailable")))

  // The address moves before the promotion, so old claims and a new worker's first one meet a read-only server.
  target.config.port = standby.port
  const triedStandby = address.once(/SERIALIZABLE/, undefined)
  workers.push(p.start(handler, { batchSize: 50 }, [{ name: "out" }]))
  await triedStandby
  expect(await standby.query("SELECT pg_promote()")).toEqual([{ pg_promote: true }])

  await p.drained()
  await Promise.all(workers.map((worker) => worker.stop()))
  expect((await standby.query("SELECT n FROM items ORDER BY n")).map(({ n }) => n)).toEqual(records)
  expect((await p.redis.client.lrange("out", 0, -1)).map(Number).sort((a, b) => a - b)).toEqual(records)
  expect(await p.dead()).toEqual([])
  expect(p.logs.filter((line) => !/^PostgreSQL is (unavailable|back)/.test(line))).toEqual([])
})
