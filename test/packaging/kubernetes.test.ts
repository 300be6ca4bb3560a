import { readFileSync } from "node:fs"
import * as Effect from "effect/Effect"
import { expect, test } from "vitest"
import { dockerfile } from "../../src/cli/init/dockerfile.ts"
import { decodeConfig } from "../../src/config/decode.ts"
import { freePort } from "../../src/embedded/server.ts"
import { millrace, project } from "../support/cli.ts"
import { testDatabase, testRedis } from "../support/servers.ts"
import { until } from "../support/wait.ts"

const page = readFileSync("docs/reference/deployment.md", "utf8")
const manifest = /^## Kubernetes$.*?^```yaml$(.*?)^```$/ms.exec(page)?.[1] ?? ""
const found = (pattern: RegExp) => pattern.exec(manifest)?.[1] ?? ""
const imageVariables = Object.fromEntries(
  [...String(dockerfile(true).content).matchAll(/^ENV (MILLRACE_\w+)=(.*)/gm)].map(([, name, value]) => [name, value])
)

test("the manifest's port, workers and grace period fit the image's config", () => {
  const env = { ...imageVariables, [found(/name: (\w+)\s+valueFrom:\s+.*limits\.cpu/)]: "77" }
  const { main, metrics } = decodeConfig({ directory: ".", table: {}, queueNames: [] }, env).config
  expect(metrics).toEqual({ host: "0.0.0.0", port: Number(found(/name: metrics, containerPort: (\d+)/)) })
  expect(main.numberOfWorkers).toBe(77)
  expect(Number(found(/terminationGracePeriodSeconds: (\d+)/))).toBeGreaterThan(main.shutdownSeconds)
})

test("the manifest's probes pass, and an outage fails only that of readiness", async () => {
  const [db, redis, port] = await Promise.all([testDatabase(), testRedis(), Effect.runPromise(freePort)])
  const cwd = project({
    "millrace.toml": 'main.number_of_workers = 1\nqueues.q.handler = "./q.js"',
    "q.js": `import { Effect } from "effect"
      import { Handler, Payload } from "millrace"
      export default Handler.make({ payload: Payload.bytes, process: () => Effect.void })`
  })
  const env = { DATABASE_URL: db.url, REDIS_URL: redis.url, MILLRACE_METRICS_PORT: String(port) }
  const processor = millrace(["run"], { cwd, env })
  const status = async (probe: string) => {
    const path = found(new RegExp(`${probe}Probe:\\s+httpGet: { path: (\\S+), port: metrics }`))
    return (await fetch(`http://127.0.0.1:${port}${path}`)).status
  }
  await until(async () => (await status("readiness")) === 200, processor.output)
  await Effect.runPromise(redis.server.stop("crash"))
  expect(await Promise.all(["startup", "liveness", "readiness"].map(status))).toEqual([200, 200, 503])
})
