import { readFileSync } from "node:fs"
import { stripVTControlCharacters } from "node:util"
import * as Effect from "effect/Effect"
import { beforeAll, expect, test } from "vitest"
import { helpTexts } from "../../src/cli/dispatch.ts"
import { consoleKeys, userKeys } from "../../src/config/console.ts"
import { intakeKeys } from "../../src/config/intake.ts"
import { mainKeys, metricsKeys, postgresKeys, queueKeys, redisKeys } from "../../src/config/keys.ts"
import { secretVariables } from "../../src/config/secret-files.ts"
import { connectArgVariables, mainVariables, postgresVariables, redisVariables } from "../../src/config/variables.ts"
import { SIGN_IN_PATH, SIGN_OUT_PATH } from "../../src/console/http/sign-in-page.ts"
import { builtInPages } from "../../src/console/open.ts"
import { pagesBase } from "../../src/console/pages/site/route.ts"
import { countRequest } from "../../src/telemetry/meter.ts"
import { listIntakeMetrics, listMetrics, outboxMetric } from "../../src/worker/metrics.ts"
import { Workers } from "../../src/worker/supervisor.ts"
import { queueWith } from "../support/config.ts"
import { printApi } from "./declarations.ts"
import { type Api, readApi } from "./exports.ts"

// What these snapshots hold is promised to users. After adding to it: npx vitest run test/api --update

let api: Api

beforeAll(() => {
  api = readApi()
})

const matches = (lines: ReadonlyArray<string>, name: string) =>
  expect(`${lines.join("\n")}\n`).toMatchFileSnapshot(`promised/${name}.txt`)

test("the exports and their signatures are those promised", () => matches([printApi(api).trim()], "exports"))

test("the commands and their flags are those promised", async () => {
  const { "": overview, ...commands } = await Effect.runPromise(helpTexts)
  const flags = [...overview.matchAll(/^ {2}(-.*?) {2}/gm)].map(([, flag]) => `millrace ${flag}`)
  const usages = Object.values(commands).map((help) => /^\$ (.*)/m.exec(stripVTControlCharacters(help))[1])
  const choices = Object.entries(commands).flatMap(([name, help]) =>
    [...stripVTControlCharacters(help).matchAll(/^--(?!completions|log-level)\S+ \S+ \| .*/gm)].map(
      ([it]) => `${name} ${it}`
    )
  )
  await matches([...flags, ...[...usages.sort(), ...choices.sort()].map((usage) => `millrace ${usage}`)], "commands")
})

test("the config keys and their defaults are those promised", () => {
  const url = { name: "url" }
  const tables = {
    main: { ...mainKeys, numberOfWorkers: { ...mainKeys.numberOfWorkers, default: "as many as there are cores" } },
    redis: { ...redisKeys, url },
    postgresql: { ...postgresKeys, url },
    metrics: metricsKeys,
    console: consoleKeys,
    intake: intakeKeys,
    "console.users.NAME": userKeys,
    "queues.NAME": queueKeys
  }
  const lines = Object.entries(tables).flatMap(([table, keys]) =>
    Object.values(keys).map((key) => {
      const note = key.required ? " (required)" : key.default === undefined ? "" : ` = ${JSON.stringify(key.default)}`
      return `${table}.${key.name}${note}`
    })
  )
  return matches(lines.sort(), "config")
})

test("the console's routes are those promised", () => {
  const routes = [
    ...builtInPages,
    ...["GET", "POST"].flatMap((method) =>
      [SIGN_IN_PATH, `${pagesBase("QUEUE")}/*`].map((pattern) => ({ method, pattern }))
    ),
    { method: "POST", pattern: SIGN_OUT_PATH }
  ]
  return matches(routes.map(({ method, pattern }) => `${pattern} ${method}`).sort(), "routes")
})

// Those that begin with OTEL_ are OpenTelemetry's to name.
test("the environment variables are those promised", () => {
  const names = [
    ...[mainVariables, redisVariables, postgresVariables].flatMap(Object.values),
    ...connectArgVariables.map(([, name]) => name),
    ...secretVariables.flatMap((name) => [name, `${name}_FILE`])
  ]
  return matches([...new Set(names)].sort(), "variables")
})

test("the metrics and their labels are those promised", () => {
  const workers = new Workers()
  countRequest(workers.meter.of("q"), 202, 1)
  const status = { name: "q", waiting: 0, inFlight: 0, delayed: 0, scheduled: 0, dead: 0, oldestSeconds: 0 }
  const metrics = [
    ...listMetrics(["q"], workers, [status]),
    outboxMetric(["q"], []),
    ...listIntakeMetrics({ intake: {}, queues: [queueWith({ intake: true })] }, workers)
  ]
  const label = ([name, value]: [string, string]) => (["outcome", "state"].includes(name) ? `${name}=${value}` : name)
  const lines = metrics.flatMap(({ name, type, samples }) =>
    samples.map(([{ le, ...labels }]) => `${name}{${Object.entries(labels).map(label)}} ${type}`)
  )
  return matches([...new Set(lines)].sort(), "metrics")
})

test("the SQL functions are those promised", () => {
  const sql = readFileSync(new URL("../../migrations/added/outbox.sql", import.meta.url), "utf8")
  return matches(sql.match(/(?<=^CREATE FUNCTION ).*/gm).sort(), "functions")
})
