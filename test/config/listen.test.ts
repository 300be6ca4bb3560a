import * as Either from "effect/Either"
import { expect, test } from "vitest"
import { decodeConfig } from "../../src/config/decode.ts"
import { parseDocument } from "../../src/config/document.ts"

const addresses = (text: string, env: Record<string, string>) => {
  const file = Buffer.from(`queues.q = { handler = "./q", intake = true }\n${text}`)
  const { config, errors } = decodeConfig(Either.getOrThrow(parseDocument("/app/millrace.toml", file)), env)
  return { metrics: config.metrics, intake: config.intake?.host, console: config.console.host, errors }
}

const image = { MILLRACE_LISTEN_HOST: "0.0.0.0", MILLRACE_METRICS_PORT: "9464" }

test("variables say where to listen, unless the file does", () => {
  const everywhere = { metrics: { host: "0.0.0.0", port: 9464 }, intake: "0.0.0.0", console: "0.0.0.0", errors: [] }
  expect(addresses("", image)).toEqual(everywhere)
  expect(addresses('metrics.port = 80\nconsole.host = "::1"', image)).toEqual({
    ...everywhere,
    metrics: { host: "0.0.0.0", port: 80 },
    console: "::1"
  })
})

test.each(["", "tcp://10.0.0.1:9464"])("a metrics port of %j counts as unset, as does an empty host", (port) => {
  expect(addresses("", { MILLRACE_LISTEN_HOST: "", MILLRACE_METRICS_PORT: port })).toEqual({
    intake: "127.0.0.1",
    console: "127.0.0.1",
    errors: []
  })
})

test("a wrong metrics port is an error that names its variable", () => {
  expect(addresses("", { MILLRACE_METRICS_PORT: "on" }).errors).toEqual(["MILLRACE_METRICS_PORT: must be an integer"])
})
