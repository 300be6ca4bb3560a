import { readFileSync } from "node:fs"
import * as Effect from "effect/Effect"
import { expect, test } from "vitest"
import { checkReachable } from "../../src/postgres/direct.ts"
import { openPool } from "../../src/postgres/pool.ts"
import { millrace, project } from "../support/cli.ts"
import { testDatabase, testRedis } from "../support/servers.ts"

const finish = async (args: Array<string>, files: Record<string, string> = {}) => {
  const command = millrace(args, { cwd: project(files) })
  const { code } = await command.exited
  expect(command.stderr()).not.toMatch(/^\s+at /m)
  return { code, stdout: command.stdout(), stderr: command.stderr() }
}

const broken = { "millrace.toml": "[[[" }

test("--version and --help work with a broken config, and print no colours into a pipe", async () => {
  const { version } = JSON.parse(readFileSync("package.json", "utf8"))
  expect(await finish(["--version"], broken)).toEqual({ code: 0, stdout: `${version}\n`, stderr: "" })
  const help = await finish(["--help"], broken)
  expect(help).toMatchObject({ code: 0, stdout: expect.stringMatching(/--config.*run.*push/s), stderr: "" })
  expect(help.stdout).not.toContain("\u001b")
})

test.each(["", "frobnicate", "push", "push q --config=x"])("`millrace %s` is a usage error", async (line) => {
  expect(await finish(line.split(" ").filter(Boolean), broken)).toEqual({
    code: 2,
    stdout: "",
    stderr: expect.stringContaining("millrace --help")
  })
})

test("./millrace.toml is the default, and a wrong value in it exits 255", async () => {
  const { code, stderr } = await finish(["run"], { "millrace.toml": "main.verbose = 1" })
  expect(code).toBe(255)
  expect(stderr).toContain("Invalid configuration:\n* main.verbose: must be true or false")
})

test("a file named with -c must exist", async () => {
  const { code, stderr } = await finish(["-c", "absent.toml", "run"], broken)
  expect(code).toBe(255)
  expect(stderr).toContain("absent.toml: no such file")
})

test("a TOML syntax error exits 1, as in Azafea", async () => {
  expect(await finish(["run"], broken)).toMatchObject({ code: 1, stderr: expect.stringContaining("line 1") })
})

test("run exits 254 without a queue", async () => {
  const result = await finish(["--config", "empty.toml", "run"], { ...broken, "empty.toml": "" })
  expect(result).toMatchObject({ code: 254, stderr: expect.stringContaining("No queue is configured") })
})

test("a PostgreSQL that refuses the login is named by its address and database", async () => {
  const { config } = await testDatabase()
  const check = Effect.flatMap(openPool({ ...config, password: "wrong" }, 1), (pool) => checkReachable({ pool }))
  const { message } = await Effect.runPromise(Effect.flip(Effect.scoped(check)))
  expect(message).toContain(`at ${config.host}:${config.port}, database "${config.database}"`)
})

test("a wrong Redis password exits 253 from run and 1 from push, and is not shown", async () => {
  const [{ config }, database] = await Promise.all([testRedis(), testDatabase()])
  const files = {
    "millrace.toml": `redis.url = "redis://:hunter2@${config.host}:${config.port}"
      postgresql.url = "${database.url}"
      queues.q.handler = "./handler.ts"`,
    "handler.ts": `import * as Effect from "effect/Effect"
      import { Handler } from "millrace"
      export default Handler.make({ process: () => Effect.void })`
  }
  const results = await Promise.all([finish(["run"], files), finish(["push", "q"], files)])
  expect(results.map(({ code }) => code)).toEqual([253, 1])
  for (const { stdout, stderr } of results) {
    expect(stderr).toContain("Cannot connect to Redis")
    expect(stdout + stderr).not.toContain("hunter2")
  }
})
