import { writeFileSync } from "node:fs"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import { readCounts } from "../../src/source/operate/counts.ts"
import { deadLetters, push } from "../support/pipeline.ts"
import { testDatabase, testRedis } from "../support/servers.ts"
import { until } from "../support/wait.ts"
import { queueProject, startRun } from "../support/workers.ts"

// Plain JavaScript with subpath imports, since these tests start many workers.
const handler = `
  import { existsSync } from "node:fs"
  import { SqlClient } from "@effect/sql/SqlClient"
  import { integer, pgTable, text } from "drizzle-orm/pg-core"
  import * as Effect from "effect/Effect"
  import { Handler, Tx } from "millrace"
  const items = pgTable("items", { n: integer().notNull(), label: text() })
  export default Handler.make({
    models: { items },
    process: Effect.fnUntraced(function* (bytes) {
      const { n, act } = JSON.parse(Buffer.from(bytes).toString())
      yield* Tx.add(items, { n, label: "a stored row" })
      if (act === "count and hold") yield* (yield* SqlClient)\`UPDATE counter SET total = total + 1\`
      if (act) process.stdout.write("record " + n + " is in pid " + process.pid + ".\\n")
      if (act === "fail") yield* Effect.fail(new Error("told to fail"))
      if (act === "emit") yield* Tx.emit("out", String(n))
      if (act === "exit") process.exit(0)
      if (act === "loop") for (;;);
      while (act?.endsWith("hold") && !existsSync("release-" + n)) yield* Effect.sleep("20 millis")
    })
  })`

const ddl = `
  CREATE TABLE items (n int NOT NULL, label text);
  CREATE TABLE counter AS SELECT 0 AS total`

export const scriptedServers = async () => {
  const [db, redis] = await Promise.all([testDatabase(ddl), testRedis()])
  const counts = () => Effect.runPromise(readCounts(redis.client, { name: "q" }))
  return {
    db,
    redis,
    counts,
    push: (records) => push(redis.client, "q", records),
    dead: () => deadLetters(redis.client, "q"),
    stored: async () => (await db.query("SELECT n FROM items ORDER BY n")).map(({ n }) => n),
    total: async () => (await db.query("SELECT total FROM counter"))[0].total,
    drained: () => until(() => counts().then(({ waiting, inFlight }) => waiting + inFlight === 0), "an empty queue")
  }
}

/** `millrace run` with a handler that stores each record's `n`, and then does what its `act` says. */
export const runScripted = (settings: Parameters<typeof queueProject>[0]) => {
  const toml = `[main]\n${settings.main ?? "number_of_workers = 1"}\n[redis]\nurl = "${settings.redis.url}"\n[postgresql]\nurl = "${settings.db.url}"\n[queues.q]\nhandler = "./scripted.mjs"\n${settings.queue ?? ""}`
  const cwd = queueProject({ ...settings, files: { "scripted.mjs": handler, "millrace.toml": toml } })
  const run = startRun(cwd)
  const pidsOf = (n: number) =>
    [...run.output().matchAll(new RegExp(`record ${n} is in pid (\\d+)\\.`, "g"))].map((match) => Number(match[1]))
  return {
    ...run,
    /** Waits until a record with an `act` has run this often, and gives the process of that time. */
    reached: (n: number, times = 1) => until(() => pidsOf(n)[times - 1], `run ${times} of record ${n}`),
    /** Lets a record that holds go on. */
    release: (n: number) => writeFileSync(join(cwd, `release-${n}`), "")
  }
}
