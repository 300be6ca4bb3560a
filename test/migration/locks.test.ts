import { Effect, Logger } from "effect"
import pg from "pg"
import { expect, onTestFinished, test } from "vitest"
import { applyMigrations } from "../../src/migration/apply.ts"
import { formatMigration, readMigrations } from "../../src/migration/file.ts"
import { databaseLayer } from "../../src/transaction/database.ts"
import { project } from "../support/cli.ts"
import { testDatabase } from "../support/servers.ts"
import { until } from "../support/wait.ts"

const setUp = async () => {
  const db = await testDatabase("CREATE TABLE t (n int NOT NULL, m int NOT NULL)")
  const logs: Array<string> = []
  const logger = Logger.make(({ message }) => logs.push(String(message)))
  const migrate = (up: string, transaction = true) =>
    readMigrations(
      project({ "a.sql": formatMigration({ id: "a", parents: [], description: "a", up, down: "", transaction }) })
    ).pipe(
      Effect.flatMap((files) => applyMigrations(files)),
      Effect.map((changes) => changes.map(({ verb }) => verb)),
      Effect.provide([databaseLayer(db.config), Logger.replace(Logger.defaultLogger, logger)]),
      Effect.runPromise
    )
  /** Begins a transaction that stays open until its `end`. */
  const hold = async (statement: string) => {
    const client = new pg.Client({ ...db.config, application_name: "report" })
    await client.on("error", () => {}).connect()
    onTestFinished(() => client.end())
    const [{ pid }] = (await client.query("SELECT pg_backend_pid() AS pid")).rows
    await client.query(`BEGIN; ${statement}`)
    return { pid, end: () => client.query("COMMIT") }
  }
  const waiting = () =>
    until(async () => {
      const text = "SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"
      return (await db.query(text)).length > 0
    })
  return { ...db, logs, migrate, hold, waiting }
}

test.for([true, false])(
  "behind a long reader, a migration lets others by, names the reader, and applies once (transaction: %s)",
  async (transaction) => {
    const { query, logs, migrate, hold, waiting } = await setUp()
    const reader = await hold("TABLE t")
    const done = migrate("INSERT INTO t VALUES (1, 1);\nALTER TABLE t ADD added int;", transaction)
    await waiting()
    await query("TABLE t")
    await until(() =>
      logs.some((line) => line.includes(`on t, behind process ${reader.pid}, user postgres, application report`))
    )
    await reader.end()
    expect(await done).toEqual(["Applied"])
    expect(await query("TABLE t")).toEqual([{ n: 1, m: 1, added: null }])
  }
)

test("the upgrade of our own schema gives way too", async () => {
  const { query, logs, migrate, hold } = await setUp()
  await migrate("SELECT")
  await query("DROP TABLE millrace.migrations; UPDATE millrace.format SET version = 2")
  const holder = await hold("LOCK millrace.format IN SHARE MODE")
  const done = migrate("SELECT")
  await until(() => logs.some((line) => line.includes(`on millrace.format, behind process ${holder.pid}`)))
  await holder.end()
  expect(await done).toEqual(["Applied"])
})

test("a migration outlasts transaction_timeout, where the server has that", async () => {
  const { query, config, migrate } = await setUp()
  await migrate("SELECT").then(() => query("DELETE FROM millrace.migrations"))
  if ((await query("SELECT FROM pg_settings WHERE name = 'transaction_timeout'")).length > 0) {
    await query(`ALTER DATABASE ${config.database} SET transaction_timeout = '1s'`)
  }
  expect(await migrate("SELECT pg_sleep(0.1);\n".repeat(12), false)).toEqual(["Applied"])
  expect(await query("SELECT id FROM millrace.migrations")).toEqual([{ id: "a" }])
})

test("a constraint may take the name that PostgreSQL 18 gives to a NOT NULL", async () => {
  const { query, migrate } = await setUp()
  await migrate(`
    ALTER TABLE ONLY public.t ADD CONSTRAINT "t_n_not_null" CHECK (n > 0), ADD CONSTRAINT old CHECK (m > 0);
    ALTER TABLE t RENAME CONSTRAINT old TO t_m_not_null;`)
  const checks = await query(
    "SELECT conname FROM pg_constraint WHERE conrelid = 't'::regclass AND contype = 'c' ORDER BY 1"
  )
  expect(checks).toEqual([{ conname: "t_m_not_null" }, { conname: "t_n_not_null" }])
  await expect(query("INSERT INTO t VALUES (NULL, 1)")).rejects.toMatchObject({ code: "23502" })
})
