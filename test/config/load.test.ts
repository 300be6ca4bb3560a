import { mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { availableParallelism, tmpdir } from "node:os"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Logger from "effect/Logger"
import { afterAll, expect, test } from "vitest"
import { loadConfig } from "../../src/config/load.ts"

const directory = mkdtempSync(join(tmpdir(), "millrace-config-"))
afterAll(() => rmSync(directory, { recursive: true }))

const load = async (content: string | Buffer, env = {}) => {
  const path = join(directory, "config.toml")
  writeFileSync(path, content)
  const warnings: Array<string> = []
  const logger = Logger.make(({ message }) => warnings.push(String(message)))
  const result = await loadConfig(path, env).pipe(
    Effect.either,
    Effect.provide(Logger.replace(Logger.defaultLogger, logger)),
    Effect.runPromise
  )
  return {
    config: Either.getOrUndefined(result),
    error: Either.isLeft(result) ? result.left.message : undefined,
    warnings
  }
}

const full = `# Café
[main]
verbose = true
number_of_workers = 3
exit_on_empty_queues = true
shutdown_seconds = 0.5
[redis]
host = "cache"
port = 1
password = ""
ssl = "true"
[postgresql]
host = "db"
port = 2
user = "u"
password = """pä
🔑"""
database = "d"
connect_args = { sslmode = "require", connect_timeout = 3 }
[queues.visits]
handler = "./visits"
batch_size = 1
lease_seconds = 0.25
`

test("a file with only a queue gets Azafea's defaults, and a warning for each default password", async () => {
  const { config, warnings } = await load('[queues.q]\nhandler = "h"')
  const password = "CHANGE ME!!"
  expect(config).toMatchObject({
    directory,
    main: { verbose: false, numberOfWorkers: availableParallelism(), exitOnEmptyQueues: false, shutdownSeconds: 25 },
    redis: { host: "localhost", port: 6379, password, database: 0, ssl: false },
    postgresql: { host: "localhost", port: 5432, user: "azafea", password, database: "azafea", connectArgs: {} },
    queues: [{ name: "q", handler: "h", batchSize: 5000, leaseSeconds: 15 }]
  })
  expect(warnings).toEqual([expect.stringMatching(/^redis.password/), expect.stringMatching(/^postgresql.password/)])
})

test("every key reaches its field", async () => {
  const { config, warnings } = await load(full)
  const connectArgs = { sslmode: "require", connect_timeout: "3" }
  expect(config).toMatchObject({
    directory,
    main: { verbose: true, numberOfWorkers: 3, exitOnEmptyQueues: true, shutdownSeconds: 0.5 },
    redis: { host: "cache", port: 1, password: "", database: 0, ssl: true },
    postgresql: { host: "db", port: 2, user: "u", password: "pä\n🔑", database: "d", connectArgs },
    queues: [{ name: "visits", handler: "./visits", batchSize: 1, leaseSeconds: 0.25 }]
  })
  expect(warnings).toEqual([])
})

test.each([
  ["a BOM", Buffer.from(`\ufeff${full}`)],
  ["CRLF", Buffer.from(full.replaceAll("\n", "\r\n"))],
  ["UTF-16LE", Buffer.from(`\ufeff${full}`, "utf16le")],
  ["UTF-16BE and no BOM", Buffer.from(full, "utf16le").swap16()]
])("a file with %s loads like a clean one", async (_, bytes) => {
  expect(await load(bytes)).toEqual(await load(full))
})

test("a legacy code page is refused by line, since a password could be misread", async () => {
  expect((await load(Buffer.from('[redis]\npassword = "é"', "latin1"))).error).toContain("line 2 is not UTF-8")
})

test("all errors are listed at once, by key, without their values", async () => {
  const { error } = await load(`
main = { verbose = "true", number_of_workers = 0, shutdown_seconds = nan }
redis = { host = "", port = 6379.0, password = 123456, ssl = "maybe" }
postgresql = { port = 65536, password = "", connect_args = { sslmode = true }, url = "mysql://u:hunter2@h" }
[queues]
flat = "./handler"
"a b" = { lease_seconds = 0 }
"" = { handler = "h" }
app.visits.handler = "h"`)
  expect(error?.split("\n")).toEqual([
    "Invalid configuration:",
    "* main.verbose: must be true or false, not a string",
    "* main.number_of_workers: must be at least 1",
    "* main.shutdown_seconds: must be a positive number of seconds",
    "* redis.host: must not be empty",
    "* redis.port: must be an integer, not a float",
    "* redis.password: must be a string in quotes, not an integer",
    "* redis.ssl: must be true or false",
    "* postgresql.port: must be at most 65535",
    "* postgresql.password: must not be empty",
    "* postgresql.connect_args: sslmode must be a string, not a boolean",
    "* postgresql.url: must start with postgresql:// or postgres://",
    "* queues.flat: must be a table, not a string",
    '* queues."a b".handler: is required',
    '* queues."a b".lease_seconds: must be at least 0.001',
    `* queues."": a queue's name must not be empty`,
    '* queues.app.handler: is required. A name with a dot needs quotes: [queues."app.visits"]'
  ])
})

test("a syntax error gives its place and quotes no line", async () => {
  const { error } = await load('[redis]\npassword = "hunter2"\nurl = hunter2\n')
  expect(error).toContain("config.toml: invalid TOML at line 3, column 7")
  expect(error).not.toContain("hunter2")
})

test("an unknown key draws a warning with the nearest known one", async () => {
  const { warnings } = await load(`${full}batchsize = 1\nzzz = 1\n[postgres]`)
  expect(warnings).toEqual([
    "postgres: unknown key, ignored. Did you mean postgresql?",
    "queues.visits.batchsize: unknown key, ignored. Did you mean queues.visits.batch_size?",
    expect.stringContaining("queues.visits.zzz: unknown key, ignored. Known here: handler, source")
  ])
})

test("queues keep the file's order, whatever their names", async () => {
  const names = ["b", "10", "__proto__", "2", "a.b", "constructor", "é {x}"]
  const { config } = await load(names.map((name) => `[queues."${name}"]\nhandler = """\nh"""`).join("\n"))
  expect(config?.queues.map(({ name }) => name)).toEqual(names)
})

test("a queue may consume another's dead letters, with a warning", async () => {
  const { config, warnings } = await load(`${full}[queues.errors-visits]\nhandler = "h"`)
  expect(config?.queues).toHaveLength(2)
  expect(warnings).toEqual(["queues.errors-visits: this queue consumes the dead letters of queues.visits"])
})

const env = { REDIS_URL: "rediss://:s@env:1/4", DATABASE_URL: "postgres://u:s@env:2/d?sslmode=require&options=x" }

test("the environment fills in only what the file leaves out", async () => {
  const { config } = await load('redis.port = 9\n[postgresql]\ndatabase = "mine"\nconnect_args.sslmode = "allow"', env)
  expect(config?.redis).toEqual({ host: "env", port: 9, password: "s", database: 4, ssl: true })
  expect(config?.postgresql).toMatchObject({ host: "env", database: "mine" })
  expect(config?.postgresql.connectArgs).toEqual({ sslmode: "allow", options: "x" })
})

test("a url in the file takes nothing from the environment, nor the default password", async () => {
  const { config, warnings } = await load('redis.url = "redis://file"\npostgresql.url = "postgres://me@file"', env)
  expect(config?.redis).toEqual({ host: "file", port: 6379, password: "", database: 0, ssl: false })
  expect(config?.postgresql).toMatchObject({ host: "file", port: 5432, password: "", connectArgs: {} })
  expect(warnings).toEqual([])
})

test("a key beside a url adds to it, but may not contradict it", async () => {
  expect((await load('redis = { url = "redis://a", password = "s" }')).config?.redis.password).toBe("s")
  expect((await load('redis = { url = "redis://a", host = "b" }')).error).toContain("redis.host: disagrees with")
})

test("a bad variable is an error only where the file names no host", async () => {
  const bad = { DATABASE_URL: "mysql://h", REDIS_URL: "" }
  expect((await load("", bad)).error).toContain("* DATABASE_URL: must start with")
  expect((await load(full, bad)).config).toEqual((await load(full)).config)
})

test("connect_args win over host, port and user, but never give the password", async () => {
  const { config } = await load(`[postgresql]
host = "a"
password = "key"
connect_args = { host = "b", port = 7, user = "c", password = "argument" }`)
  expect(config?.postgresql).toMatchObject({ host: "b", port: 7, user: "c", password: "key" })
  expect(config?.postgresql.connectArgs).toEqual({})
})
