import { once } from "node:events"
import { existsSync, statSync } from "node:fs"
import { type AddressInfo, connect, createServer } from "node:net"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import * as Effect from "effect/Effect"
import { Redis } from "ioredis"
import { describe, expect, onTestFinished, test } from "vitest"
import { startPostgres } from "../../src/embedded/postgres.ts"
import { startRedis } from "../../src/embedded/redis.ts"
import type { Server } from "../../src/embedded/server.ts"
import { node, project } from "../support/cli.ts"
import { privatePostgres, queryOnce, runScoped, testDatabase, testRedis } from "../support/servers.ts"
import { until } from "../support/wait.ts"

const isListening = (port: number) => {
  const socket = connect(port, "127.0.0.1")
  return once(socket, "connect")
    .then(
      () => true,
      () => false
    )
    .finally(() => socket.destroy())
}

const command = (url: string, name: string, ...args: Array<string>) => {
  const client = new Redis(url, { retryStrategy: () => null, enableReadyCheck: false }).on("error", () => {})
  return client.call(name, ...args).finally(() => client.disconnect())
}

const failureOf = async (start: ReturnType<typeof startRedis>) => (await runScoped(Effect.flip(start))).message

describe.each([
  {
    name: "PostgreSQL",
    start: startPostgres,
    write: (server: Server) => queryOnce(server.url, "CREATE TABLE kept AS SELECT 'grüße' AS word"),
    read: async (server: Server) => (await queryOnce(server.url, "SELECT word FROM kept"))[0].word
  },
  {
    name: "Redis",
    start: startRedis,
    write: (server: Server) => command(server.url, "SET", "kept", "grüße"),
    read: (server: Server) => command(server.url, "GET", "kept")
  }
])("$name", ({ start, write, read }) => {
  test("keeps its data through a crash and a clean stop, and leaves nothing behind, even when frozen", async () => {
    const server = await Effect.gen(function* () {
      const server = yield* start()
      yield* Effect.promise(() => write(server))
      for (const mode of ["crash", "clean"] as const) {
        yield* server.stop(mode)
        expect(yield* Effect.promise(() => isListening(server.port))).toBe(false)
        yield* server.start
        expect(yield* Effect.promise(() => read(server))).toBe("grüße")
      }
      process.kill(server.pid(), "SIGSTOP")
      return server
    }).pipe(Effect.scoped, Effect.runPromise)
    expect(await isListening(server.port)).toBe(false)
    expect(existsSync(server.directory)).toBe(false)
  })

  test("reuses a directory below a private folder, one server at a time", async () => {
    const parent = project()
    const directory = join(parent, `it's "my" dätä`)
    await Effect.runPromise(Effect.scoped(Effect.tap(start({ directory }), write)))
    const server = await runScoped(start({ directory }))
    expect(await failureOf(start({ directory }))).toMatch(/already (running|exists)/)
    expect(await read(server)).toBe("grüße")
    expect(statSync(parent).mode & 0o777).toBe(0o700)
  })

  test("names a port that is taken, and a setting that it does not know", async () => {
    const other = createServer((socket) => socket.destroy()).listen(0, "127.0.0.1")
    onTestFinished(() => void other.close())
    await once(other, "listening")
    const { port } = other.address() as AddressInfo
    const directory = project()
    expect(await failureOf(start({ directory, port }))).toMatch(new RegExp(`port ${port}.*in use`, "s"))
    expect(await failureOf(start({ directory, settings: { no_such_setting: 1 } }))).toContain("no_such_setting")
  })
})

test("PostgreSQL is UTF-8, UTC and durable, and wants its password", async () => {
  const { url, password } = await runScoped(startPostgres())
  const text = `SELECT current_setting('server_encoding') AS encoding, current_setting('TimeZone') AS zone,
    current_setting('fsync') AS fsync, lower('É')`
  expect(await queryOnce(url, text)).toEqual([{ encoding: "UTF8", zone: "UTC", fsync: "on", lower: "é" }])
  await expect(queryOnce(url.replace(password, "wrong"), text)).rejects.toThrow("password authentication failed")
})

test("Redis is durable, takes settings and wants its password", async () => {
  const { url, host, port } = await runScoped(startRedis({ settings: { maxmemory: "10mb" } }))
  expect(await command(url, "CONFIG", "GET", "appendfsync")).toEqual(["appendfsync", "always"])
  expect(await command(url, "CONFIG", "GET", "maxmemory")).toEqual(["maxmemory", "10485760"])
  await expect(command(`redis://${host}:${port}`, "GET", "kept")).rejects.toThrow("NOAUTH")
})

test("servers outlast Ctrl-C on their owner's terminal, but not the owner's SIGKILL", async () => {
  const path = (relative: string) => fileURLToPath(new URL(relative, import.meta.url))
  const cwd = project({
    "owner.ts": `
      import * as Effect from "effect/Effect"
      import { startPostgres } from ${JSON.stringify(path("../../src/embedded/postgres.ts"))}
      import { startRedis } from ${JSON.stringify(path("../../src/embedded/redis.ts"))}
      process.on("SIGINT", () => console.error("draining"))
      Effect.all([startPostgres({ settings: { fsync: "off" } }), startRedis()]).pipe(
        Effect.tap((servers) => console.log(JSON.stringify(servers))),
        Effect.zipRight(Effect.never),
        Effect.scoped,
        Effect.runFork
      )`
  })
  const owner = node([path("../../node_modules/.bin/jiti"), "owner.ts"], { cwd })
  const [postgres, redis]: [Server, Server] = await until(() => JSON.parse(owner.stdout()), owner.output)

  owner.killGroup("SIGINT")
  await until(() => owner.stderr().includes("draining"))
  expect(await queryOnce(postgres.url, "SELECT 1 AS one")).toEqual([{ one: 1 }])
  expect(await command(redis.url, "PING")).toBe("PONG")

  owner.killGroup("SIGKILL")
  for (const { directory, port } of [postgres, redis]) {
    await until(() => !existsSync(directory))
    expect(await isListening(port)).toBe(false)
  }
})

test("each test database starts empty", async () => {
  const [first, second] = await Promise.all([testDatabase("CREATE TABLE t (n int)"), testDatabase()])
  expect(await first.query("SELECT to_regclass($1)::text AS name", ["t"])).toEqual([{ name: "t" }])
  expect(await second.query("SELECT to_regclass($1)::text AS name", ["t"])).toEqual([{ name: null }])
})

test("the tests' own clients carry on after a crash", async () => {
  const [postgres, redis] = await Promise.all([privatePostgres({}, "CREATE TABLE t AS SELECT 1 AS n"), testRedis()])
  await redis.client.lpush("queue", "record")
  for (const { server } of [postgres, redis])
    await Effect.runPromise(Effect.zipRight(server.stop("crash"), server.start))
  expect(await postgres.query("SELECT n FROM t")).toEqual([{ n: 1 }])
  expect(await redis.client.lrange("queue", 0, -1)).toEqual(["record"])
})
