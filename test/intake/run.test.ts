import { createHmac } from "node:crypto"
import { once } from "node:events"
import { readFileSync, writeFileSync } from "node:fs"
import { connect, createServer } from "node:net"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import { expect, onTestFinished, test } from "vitest"
import { welcome } from "../../src/cli/dev/welcome.ts"
import { formatConfig } from "../../src/config/format.ts"
import { loadConfig } from "../../src/config/load.ts"
import { freePort } from "../../src/embedded/server.ts"
import { Handler } from "../../src/index.ts"
import { decodeOptions } from "../../src/processor/options.ts"
import type { LogEntry } from "../../src/telemetry/entry.ts"
import { collectLogs } from "../../src/telemetry/logger.ts"
import { project } from "../support/cli.ts"
import { testDatabase, testRedis } from "../support/servers.ts"
import { until } from "../support/wait.ts"
import { itemsDdl, itemsHandler, queueProject, startRun } from "../support/workers.ts"
import { head } from "./stage.ts"

const signedHandler = itemsHandler()
  .replace("Payload, Tx }", "Payload, Tx, Verify }")
  .replace("models:", 'verify: Verify.hmac({ scheme: "github", secret: process.env.HOOK_SECRET }), models:')

test("run stores what is posted, replaces an intake that dies, and answers a request in hand at SIGTERM", async () => {
  const [db, redis, metricsPort] = await Promise.all([testDatabase(itemsDdl), testRedis(), Effect.runPromise(freePort)])
  const queue = `intake = true
    [queues.signed]\nhandler = "./signed.mjs"\nintake = true
    [queues.closed]\nhandler = "./unused.mjs"
    [intake]\nport = 0\n[metrics]\nport = ${metricsPort}`
  const cwd = queueProject({ db, redis, queue, files: { "signed.mjs": signedHandler, "unused.mjs": signedHandler } })
  const run = startRun(cwd, { MILLRACE_INTAKE_TOKEN: "open-sesame", HOOK_SECRET: "s" })
  await run.says("Processing")
  const [, url, port] = /The intake is at (\S+:(\d+)), for q, signed/.exec(run.output())
  const post = async (queue: string, body: string, headers: object = { authorization: "Bearer open-sesame" }) =>
    (await fetch(`${url}/queues/${queue}`, { method: "POST", body, headers: { ...headers } })).status
  const page = async (path: string) => (await fetch(`http://127.0.0.1:${metricsPort}${path}`)).text()

  const signature = `sha256=${createHmac("sha256", "s").update('{"n":2}').digest("hex")}`
  expect(await post("q", '{"n":1}')).toBe(202)
  expect(await post("signed", '{"n":2}', { "x-hub-signature-256": signature })).toBe(202)
  expect([await post("signed", '{"n":9}'), await post("closed", '{"n":9}')]).toEqual([401, 404])
  await until(async () => (await db.query("SELECT FROM items WHERE n IN (1, 2)")).length === 2)
  await until(async () => (await page("/metrics")).includes('intake_requests_total{queue="",status="404"} 1'))
  expect(await page("/metrics")).toMatch(/"signed",status="401"} 1.*records_total{queue="q"} 1.*intake_up 1/s)

  process.kill(Number(/Started intake, pid (\d+)/.exec(run.output())[1]), "SIGKILL")
  await until(async () => (await page("/readyz")) === "The intake is not listening\n")
  await until(async () => (await page("/readyz")) === "ok\n")

  const socket = connect(Number(port), "127.0.0.1")
  socket.write(head("Authorization: Bearer open-sesame", "Content-Length: 7", "Expect: 100-continue"))
  await once(socket, "data")
  run.kill()
  await until(() => fetch(url).then(() => false, Boolean))
  socket.write('{"n":3}')
  expect(String(await once(socket, "data"))).toMatch(/^HTTP\/1.1 202/)
  expect((await run.exited).code).toBe(0)
  expect(run.output().match(/queue "\w+": its handler's `verify` has no effect/g)).toEqual([
    expect.stringContaining("closed")
  ])
  expect(run.output()).not.toContain("open-sesame")
})

test("an intake that cannot start ends run before any worker, and exit_on_empty_queues starts none", async () => {
  const [db, redis] = await Promise.all([testDatabase(itemsDdl), testRedis()])
  const port = await Effect.runPromise(freePort)
  const holder = createServer().listen(port, "127.0.0.1")
  onTestFinished(() => void holder.close())
  const cwd = queueProject({ db, redis, handler: signedHandler, queue: `intake = true\n[intake]\nport = ${port}` })
  const [noSecret, portInUse] = [startRun(cwd), startRun(cwd, { HOOK_SECRET: "s" })]
  expect([(await noSecret.exited).code, (await portInUse.exited).code]).toEqual([255, 1])
  expect(noSecret.stderr()).toContain('queue "q" cannot have an intake: Verify.hmac: a secret is missing')
  expect(portInUse.stderr()).toContain("the port is in use")
  expect([noSecret.pids(), portInUse.pids()]).toEqual([[], []])

  const file = join(cwd, "millrace.toml")
  writeFileSync(file, readFileSync(file, "utf8").replace("[main]", "[main]\nexit_on_empty_queues = true"))
  const once = startRun(cwd)
  expect((await once.exited).code).toBe(0)
  expect(once.stderr()).toContain("The intake is not started")
})

test("the token comes from the file, a variable or a secret's file, and is never shown", async () => {
  const load = async (toml: string, env: (folder: string) => Record<string, string> = () => ({})) => {
    const folder = project({ "c.toml": toml, token: "from-file\n" })
    const logs: Array<LogEntry> = []
    const config = await Effect.runPromise(collectLogs(loadConfig(join(folder, "c.toml"), env(folder)), logs))
    return { config, warnings: logs.map(({ message }) => message) }
  }
  const queue = '[queues.q]\nhandler = "h"\nintake = true\n'
  const { config } = await load(queue, (folder) => ({ MILLRACE_INTAKE_TOKEN_FILE: join(folder, "token") }))
  expect(config.intake).toMatchObject({ host: "127.0.0.1", port: 4681, token: "from-file" })
  expect(formatConfig(config)).toMatch(/\[intake\][^[]*token = "\*\* hidden \*\*"/)
  expect(welcome(config, [], [], undefined)).toContain(
    'curl http://127.0.0.1:4681/queues/q -H "Authorization: Bearer $MILLRACE_INTAKE_TOKEN"'
  )
  expect((await load(queue, () => ({ MILLRACE_INTAKE_TOKEN: "" }))).config.intake).not.toHaveProperty("token")
  await expect(load(`${queue}[intake]\ntoken = ""`)).rejects.toThrow("intake.token: must not be empty")
  await expect(load(`${queue}[intake]\ntoken = "clé"`)).rejects.toThrow("must be printable ASCII")
  await expect(load(`${queue}[intake]\ntls = true`)).rejects.toThrow("leaves TLS to a proxy")
  await expect(load(`${queue}[intake]\ntokn = "t"`)).rejects.toThrow("unknown key. Did you mean intake.token?")
  expect((await load("[intake]\nport = 1")).warnings).toContain(
    "intake: has no effect, since no queue has intake = true"
  )
})

test("Processor.layer refuses a queue with an intake", async () => {
  const queue = { handler: Handler.make({ process: () => Effect.void }), intake: true }
  const decoded = decodeOptions({
    redis: "redis://localhost",
    postgresql: "postgresql://u@localhost/d",
    queues: { queue }
  })
  await expect(Effect.runPromise(decoded)).rejects.toThrow("queues.queue.intake: only `millrace run` serves the intake")
})
