import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { expect, test } from "vitest"
import { deadLetters, push } from "../support/pipeline.ts"
import { faultProxy } from "../support/proxy.ts"
import { privatePostgres, testRedis } from "../support/servers.ts"
import { until } from "../support/wait.ts"
import { itemsDdl, itemsHandler, queueProject, startRun } from "../support/workers.ts"

const OUTAGE = ["PostgreSQL is unavailable", "PostgreSQL is back"]
const HOLD = ["is held", "goes on"]

/** A real `run`, as a role without special powers, behind a proxy. Negative numbers break the table's CHECK. */
const running = async (before = "", ddl = "") => {
  const [db, redis] = await Promise.all([privatePostgres({}, `${itemsDdl}; ${ddl}`), testRedis()])
  await db.query(`CREATE ROLE app LOGIN PASSWORD 'secret'; GRANT ALL ON items TO app;
    GRANT CREATE ON DATABASE ${db.config.database} TO app`)
  const proxy = await faultProxy({ ...db, url: db.url.replace(/\/\/.*@/, "//app:secret@") })
  const cwd = queueProject({ db: proxy.server, redis, handler: itemsHandler(before), queue: "timeout_seconds = 2" })
  const run = startRun(cwd)
  const stored: Array<number> = []
  const dead: Array<number> = []
  let logged = 0

  /** Pushes the records and waits for their outcome, while `meanwhile` ends the fault. `events` is what gets logged. */
  const through = async (records: Array<number>, events: Array<string>, meanwhile = async () => {}) => {
    for (const n of records) (n < 0 ? dead : stored).push(n)
    await push(
      redis.client,
      "q",
      records.map((n) => ({ n }))
    )
    await meanwhile()
    await until(async () => (await redis.client.exists("q", "millrace:{q}:claims")) === 0)
    expect((await db.query("SELECT n FROM items WHERE n IS NOT NULL ORDER BY n")).map(({ n }) => n)).toEqual(stored)
    expect((await deadLetters(redis.client, "q")).map(({ text }) => JSON.parse(text).n).sort()).toEqual(dead.sort())
    const seen = () => news().match(new RegExp([...OUTAGE, ...HOLD, "crashed"].join("|"), "g")) ?? []
    await until(() => seen().length >= events.length, run.output)
    expect(seen()).toEqual(events)
    logged = run.output().length
    expect(run.pids()).toHaveLength(1)
  }
  const news = () => run.output().slice(logged)
  const says = (text: string) => until(() => news().includes(text), run.output).then(() => {})
  const endBackends = async () => {
    const ended = await db.query("SELECT pid, pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'app'")
    const left = () => db.query("SELECT FROM pg_stat_activity WHERE pid = ANY($1)", [ended.map(({ pid }) => pid)])
    await until(async () => (await left()).length === 0)
    return ended
  }
  await through([0], [])
  return { db, redis, proxy, run, cwd, through, says, endBackends }
}

test("a worker outlasts lost connections, with one effect for each record and two log lines for each outage", async () => {
  const { db, redis, proxy, run, cwd, through, says, endBackends } = await running(`
    const first = !globalThis["met" + n]
    globalThis["met" + n] = true
    if (n === 11 && first) {
      yield* Effect.log("before BEGIN")
      while (!process.getBuiltinModule("node:fs").existsSync("go")) yield* Effect.sleep(10)
    }
    if (n === 21 && first) yield* Effect.ignore(sql\`SELECT pg_terminate_backend(pg_backend_pid())\`)
    if (Math.abs(n) >= 30 && Math.abs(n) < 40) yield* Tx.emit("out", String(n))`)

  await through([10, 11, 12], OUTAGE, async () => {
    await says("before BEGIN")
    await endBackends()
    writeFileSync(join(cwd, "go"), "")
  })

  // Inside a handler, which swallows the error.
  await through([20, 21, 22], OUTAGE)

  // Sweeps commit too, so every COMMIT loses its reply until the batch's has.
  proxy.state.onRequest = (text) => (text.includes("COMMIT\0") ? "cut before the reply" : undefined)
  await through([30, -31, 32], OUTAGE, async () => {
    await says("is unavailable")
    expect(await db.query("SELECT FROM items WHERE n = 30")).toHaveLength(1)
    proxy.state.onRequest = () => undefined
  })
  expect(await redis.client.lrange("out", 0, -1)).toEqual(["32", "30"])

  // Long enough for both lanes to meet it, several times each.
  proxy.state.refusing = true
  proxy.cutAll()
  await through([40, 41, 44], OUTAGE, async () => {
    await says("is unavailable")
    const lease = async () => (await redis.client.zrange("millrace:{q}:leases", 0, 0, "WITHSCORES"))[1]
    const before = await lease()
    await until(async () => (await lease()) !== before)
    proxy.state.refusing = false
  })

  // A session keeps this setting for life, like a connection to a former primary.
  await db.query("ALTER ROLE app SET default_transaction_read_only = on")
  await until(async () => (await endBackends()).length === 0)
  await through([50, 51, 52], OUTAGE, async () => {
    await says("read-only transaction")
    await db.query("ALTER ROLE app RESET default_transaction_read_only")
  })

  // The server never learns that the client is gone, so its backend keeps the ledger's row locked.
  void proxy.once(/INSERT INTO millrace\.ledger/, "go silent").then(proxy.silenceAll)
  await through([60, -61, 62], OUTAGE)
  expect(run.output()).toContain("the server stopped answering")

  await until(async () => (await db.query("SELECT FROM millrace.ledger")).length === 0)
  run.kill()
  expect(await run.exited).toEqual({ code: 0, signal: null })
})

test("a missing privilege or column holds the queue, while a row that a policy or a trigger refuses is dead-lettered", async () => {
  const { db, redis, through, says } = await running("", "ALTER TABLE items DROP CONSTRAINT items_n_check")

  await db.query("REVOKE INSERT ON items FROM app")
  await through([10, 11, 12], HOLD, async () => {
    await says("permission denied for table items")
    await db.query("GRANT INSERT ON items TO app")
  })

  await db.query("CREATE TABLE kept AS TABLE items; ALTER TABLE items DROP COLUMN n")
  await through([20, 21, 22], HOLD, async () => {
    await says("millrace migratedb")
    await db.query("TRUNCATE items; ALTER TABLE items ADD COLUMN n int NOT NULL; INSERT INTO items TABLE kept")
  })

  await db.query(`ALTER TABLE items ENABLE ROW LEVEL SECURITY;
    CREATE POLICY allowed ON items USING (true) WITH CHECK (n <> -31)`)
  await through([30, -31, 32], [])

  await db.query(`
    CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'not %', NEW.n; END $$;
    CREATE TRIGGER refuse BEFORE INSERT ON items FOR EACH ROW WHEN (NEW.n = -41) EXECUTE FUNCTION refuse()`)
  await through([40, -41, 42], [])

  expect(Object.fromEntries((await deadLetters(redis.client, "q")).map((it) => [it.text, it.reason]))).toMatchObject({
    '{"n":-31}': { sqlstate: "42501", message: expect.stringContaining("row-level security") },
    '{"n":-41}': { sqlstate: "P0001", message: "not -41" }
  })
})
