import { Cause, Effect, FastCheck, Redacted } from "effect"
import { expect, test } from "vitest"
import type { LogEntry } from "../../src/telemetry/entry.ts"
import { formatJson, formatText } from "../../src/telemetry/format.ts"
import { collectLogs } from "../../src/telemetry/logger.ts"
import { millrace, node, project } from "../support/cli.ts"
import { push } from "../support/pipeline.ts"
import { testDatabase, testRedis } from "../support/servers.ts"
import { itemsDdl, itemsHandler, queueProject } from "../support/workers.ts"

const entryOf = (log: Effect.Effect<void>) => {
  const entries: Array<LogEntry> = []
  Effect.runSync(collectLogs(log, entries))
  return entries[0]
}
const piped = { terminal: false, colour: false }
const jsonLines = (text: string) =>
  text
    .trimEnd()
    .split("\n")
    .map((line) => JSON.parse(line))

test("a pipe gets plain text with a full timestamp, and a terminal colour and a short time", () => {
  const entry = entryOf(Effect.annotateLogs(Effect.logInfo("got", { n: 1n }), { queue: "a b", worker: "worker-1" }))
  expect(formatText(entry, piped)).toBe(`${entry.time} [INFO] got { n: 1n } worker=worker-1 queue="a b"`)
  expect(formatText(entry, { terminal: true, colour: false })).toMatch(/^\d\d:\d\d:\d\d \[INFO\] got/)
  expect(formatText(entry, { terminal: true, colour: true })).toContain("\u001b[32m[INFO]")
})

test("a stack trace keeps its lines, indented", () => {
  const text = formatText(entryOf(Effect.logError("Crashed", Cause.die(new Error("boom")))), piped)
  expect(text).toMatch(/Crashed\n {4}Error: boom\n {8}at /)
})

test("no text starts a line or reaches the terminal as a control character", () => {
  const unit = FastCheck.constantFrom(...'a "\\\n\r\0\b\u001b\u007f\u0085\u009b\u2028\u202e')
  const property = FastCheck.property(FastCheck.string({ unit }), (text) => {
    const entry = entryOf(Effect.annotateLogs(Effect.logInfo(text), { [text]: text }))
    const unsafe = /[\p{Cc}\u2028\u202e]/u
    expect(formatText(entry, piped).replaceAll("\n    ", "")).not.toMatch(unsafe)
    expect(formatJson(entry)).not.toMatch(unsafe)
    expect(JSON.parse(formatJson(entry))).toMatchObject({ message: text, [text]: text })
  })
  FastCheck.assert(property, { seed: 1 })
})

test("JSON takes bigints, cycles, secrets and throwing values, and keeps its own fields", () => {
  const shared = { id: 2n ** 63n }
  const cycle: Record<string, unknown> = { twice: [shared, shared] }
  cycle.self = cycle
  const throwing = { toJSON: () => JSON.parse("") }
  const annotations = { cycle, throwing, level: "mine", secret: Redacted.make("hunter2") }
  expect(JSON.parse(formatJson(entryOf(Effect.annotateLogs(Effect.logInfo(cycle), annotations))))).toMatchObject({
    level: "info",
    message: expect.stringContaining("[Circular"),
    "annotation.level": "mine",
    cycle: { twice: [{ id: "9223372036854775808" }, { id: "9223372036854775808" }], self: "[Circular]" },
    throwing: expect.stringContaining("toJSON"),
    secret: "<redacted>"
  })
})

test("a process that exits straight after logging loses nothing", async () => {
  const script = `
    import * as Effect from "effect/Effect"
    import { loggerLayer } from "${new URL("../../dist/telemetry/logger.js", import.meta.url)}"
    const logs = Effect.replicateEffect(Effect.logInfo("x".repeat(500_000)), 10)
    Effect.runSync(Effect.provide(logs, loggerLayer({ verbose: false, logFormat: "json" })))
    process.exit(0)`
  const run = node(["main.mjs"], { cwd: project({ "main.mjs": script }) })
  await run.exited
  expect(jsonLines(run.stdout()).map(({ message }) => message.length)).toEqual(Array(10).fill(500_000))
})

test("every line of a JSON run is an object, and verbose shows only the rows that were committed", async () => {
  const [db, redis] = await Promise.all([testDatabase(itemsDdl), testRedis()])
  await push(redis.client, "q", [{ n: 7 }, { n: -1 }])
  const main = 'number_of_workers = 1\nexit_on_empty_queues = true\nverbose = true\nlog_format = "json"\nverbos = 1'
  const handler = itemsHandler('yield* Effect.annotateLogs(Effect.log("seen"), { n })')
  const run = millrace(["run"], { cwd: queueProject({ db, redis, main, handler }) })
  expect((await run.exited).code).toBe(0)
  const [out, err] = [jsonLines(run.stdout()), jsonLines(run.stderr())]
  expect(out).toContainEqual(expect.objectContaining({ message: "seen", worker: "worker-1", queue: "q", n: 7 }))
  expect(out.filter(({ message }) => message.startsWith("Stored"))).toMatchObject([
    { level: "debug", queue: "q", message: `Stored: insert into "items"\n  n = '7'` }
  ])
  expect(out.at(-1).message).toBe("Stopped")
  expect(err).toMatchObject([
    { level: "warn", message: expect.stringContaining("verbos") },
    { level: "warn", message: expect.stringContaining("1 dead letter: new row") }
  ])
})

test("a JSON run that cannot start says why in JSON, and keeps its exit code", async () => {
  const run = millrace(["run"], { cwd: project({ "millrace.toml": '[main]\nlog_format = "json"' }) })
  expect((await run.exited).code).toBe(254)
  expect(jsonLines(run.stderr()).at(-1)).toMatchObject({ level: "fatal", message: expect.stringContaining("No queue") })
})
