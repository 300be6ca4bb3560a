import { execFileSync } from "node:child_process"
import { chownSync, statSync } from "node:fs"
import { join } from "node:path"
import { PgClient } from "@effect/sql-pg"
import { pgTable, text } from "drizzle-orm/pg-core"
import { Effect, Fiber, Layer, Stream } from "effect"
import { Database, Handler, Payload, retryable, Tx } from "millrace"
import { expect, test } from "vitest"
import { classify, isServerError, ServerError } from "../../src/postgres/failure.ts"
import { flush } from "../../src/table/flush.ts"
import { Group } from "../../src/table/group.ts"
import { pipeline, range } from "../support/pipeline.ts"
import { faultProxy } from "../support/proxy.ts"
import { privatePostgres, runScoped, testDatabase } from "../support/servers.ts"
import { until } from "../support/wait.ts"

const connect = async (url: string) => {
  const context = await runScoped(Layer.build(Database.layer({ url, poolSize: 1 })))
  const run = (effect) => Effect.runPromise(Effect.provide(effect, context))
  return { run, sql: await run(PgClient.PgClient) }
}

const backends = (db, condition: string) =>
  db.query(`SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND ${condition}`)

const interruptSleep = async (db, sql) => {
  const fiber = Effect.runFork(sql`SELECT pg_sleep(600)`)
  await until(async () => (await backends(db, "wait_event = 'PgSleep'")).length === 1)
  await Effect.runPromise(Fiber.interrupt(fiber))
  await until(async () => (await backends(db, "wait_event = 'PgSleep'")).length === 0)
}

test("an interrupted statement outside a transaction is cancelled, even with no connection to spare", async () => {
  const db = await testDatabase()
  const { run, sql } = await connect(db.url)
  await interruptSleep(db, sql)
  expect(await run(sql`SELECT 1 AS one`)).toEqual([{ one: 1 }])
})

test("the request to cancel is encrypted where the session is", async () => {
  const db = await privatePostgres()
  const data = join(db.server.directory, "data")
  const request = "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=server"
  execFileSync("openssl", `${request} -keyout server.key -out server.crt`.split(" "), { cwd: data, stdio: "pipe" })
  const { uid, gid } = statSync(data)
  for (const name of ["server.key", "server.crt"]) chownSync(join(data, name), uid, gid)
  await db.query("ALTER SYSTEM SET ssl = on")
  await db.query("SELECT pg_reload_conf()")
  await until(async () => (await db.query("SHOW ssl"))[0].ssl === "on")

  const proxy = await faultProxy(db)
  const openings = new Map<object, number>()
  proxy.state.onRequest = (chunk, link) => {
    if (!openings.has(link)) openings.set(link, Buffer.from(chunk, "latin1").readInt32BE(4))
    return undefined
  }
  await interruptSleep(db, (await connect(`${proxy.server.url}?sslmode=require`)).sql)
  const SSL_REQUEST = 80_877_103
  expect([...openings.values()]).toEqual([SSL_REQUEST, SSL_REQUEST])
})

test("listen logs in as the pool does, and fails when its connection is lost", async () => {
  const db = await testDatabase()
  const { run, sql } = await connect(db.url)
  const heard: Array<string> = []
  const ended = run(Effect.flip(Stream.runForEach(sql.listen("A b"), (it) => Effect.succeed(heard.push(it)))))
  const { pid } = await until(async () => (await backends(db, "state = 'idle' AND query LIKE 'LISTEN%'"))[0])
  await run(sql.notify("A b", "hello"))
  await until(() => heard.length > 0)
  await db.query("SELECT pg_terminate_backend($1)", [pid])
  expect([heard, await ended]).toMatchObject([["hello"], { _tag: "SqlError", cause: { code: "57P01" } }])
})

test("a statement takes 65,535 parameters, and one more is refused with the fix", async () => {
  const { run, sql } = await connect((await testDatabase()).url)
  const among = (count: number) => sql`SELECT 1 AS one WHERE 1 IN ${sql.in(range(count))}`
  for (const within of [(effect) => effect, retryable]) {
    expect((await run(Effect.flip(within(among(65_536))))).message).toMatch(/at most 65535 parameters.*Tx\.add/)
  }
  expect(await run(among(65_535))).toEqual([{ one: 1 }])
})

test("a caught error with an SQLSTATE of the user's own fails its record, and so does a key too long to index", async () => {
  const names = pgTable("names", { name: text().primaryKey() })
  const p = await pipeline("CREATE TABLE names (name text PRIMARY KEY)")
  const process = Effect.fnUntraced(function* (name: string) {
    const sql = yield* PgClient.PgClient
    if (name === "raise") yield* Effect.ignore(sql`DO $$ BEGIN RAISE SQLSTATE 'MYERR'; END $$`)
    else yield* Tx.add(names, { name })
  })
  const long = range(300).map(() => crypto.randomUUID())
  const dead = await p.run(Handler.make({ payload: Payload.text, process }), ["a", "raise", "b", long.join(), "c"])
  expect(dead.map(({ reason }) => reason?.sqlstate)).toEqual(["MYERR", "54000"])
  expect(await p.db.query("SELECT string_agg(name, '' ORDER BY name) AS all FROM names")).toEqual([{ all: "abc" }])
})

const serverError = (fields: Partial<ServerError>) => Object.assign(new ServerError("", 0, "error"), fields)

test("an error that only looks like the server's is not taken for it", () => {
  const lookalike = Object.assign(new Error("no"), { code: "40001", severity: "ERROR" })
  expect([isServerError(lookalike), classify(lookalike)]).toEqual([false, "record"])
})

test("a standby whose default is serializable is an outage, unlike another unsupported feature", () => {
  const routines = ["GetSerializableTransactionSnapshot", "transformLockingClause"]
  expect(routines.map((routine) => classify(serverError({ code: "0A000", routine })))).toEqual(["outage", "unclear"])
})

test.each(["COPY t1, line 3, column n", "COPY t1, строка 3", "t1のCOPY、行 3、列 n", "t1 복사, 3번째 줄"])(
  "the context %s names the record whose row COPY refused",
  async (where) => {
    const refuse = () => Promise.reject(serverError({ code: "22P02", where }))
    const table = { name: "t1", writable: [{ name: "n", position: 0 }], serials: [] }
    const write = { kind: "insert", table, rows: [["1"]], alone: false }
    const group = new Group(write, 10)
    for (const n of range(7)) group.add(write, n + 11)
    expect(await flush([group], refuse, refuse)).toMatchObject({ suspect: 12 })
  }
)
