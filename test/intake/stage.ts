import { connect } from "node:net"
import * as Effect from "effect/Effect"
import { onTestFinished } from "vitest"
import type { IntakeConfig, QueueConfig, RedisConfig } from "../../src/config/config.ts"
import { intakeKeys } from "../../src/config/intake.ts"
import { withDefaults } from "../../src/config/section.ts"
import type { Verifier } from "../../src/handler/verify/verifier.ts"
import { openIntake } from "../../src/intake/http/open.ts"
import { openRedis } from "../../src/redis/connection.ts"
import type { LogEntry } from "../../src/telemetry/entry.ts"
import { collectLogs } from "../../src/telemetry/logger.ts"
import { Meter } from "../../src/telemetry/meter.ts"
import { queueWith } from "../support/config.ts"
import { runScoped } from "../support/servers.ts"
import { until } from "../support/wait.ts"

type Queues = Record<string, Partial<QueueConfig> & { readonly verify?: Verifier }>

export const LINES = { "content-type": "application/x-ndjson" }

/** An intake in this process, on a free port. */
export const testIntake = async (
  redis: RedisConfig,
  config: Partial<IntakeConfig> = {},
  queues: Queues = { q: {} }
) => {
  const [meter, logs] = [new Meter(), Array.of<LogEntry>()]
  const served = Object.entries(queues).map(([name, { verify, ...given }]) => ({
    queue: queueWith({ ...given, name }),
    verify
  }))
  const open = Effect.flatMap(openRedis(redis), (client) =>
    openIntake(withDefaults(intakeKeys, { port: 0, ...config }), served, client, meter)
  )
  const { port, drain } = await runScoped(collectLogs(open, logs))
  const url = `http://127.0.0.1:${port}`

  const post = async (body: RequestInit["body"], headers: Record<string, string> = {}, path = "/queues/q") => {
    const response = await fetch(url + path, { method: "POST", body, headers, duplex: "half" })
    const answer = (await response.json()) as { accepted?: number; error?: string }
    return { status: response.status, headers: response.headers, ...answer }
  }

  /** A connection that has sent `text`, for what `fetch` cannot do. */
  const raw = (text: string | Buffer) => {
    let received = ""
    const socket = connect(port, "127.0.0.1").on("error", () => {})
    socket.on("data", (chunk) => (received += chunk)).write(text)
    onTestFinished(() => void socket.destroy())
    return {
      socket,
      /** Waits for a match, and gives all that has come. */
      reads: (pattern: RegExp) =>
        until(
          () => pattern.test(received) && received,
          () => `${pattern} in:\n${received}`
        )
    }
  }
  return { url, post, raw, drain, meter, logged: () => logs.map(({ message }) => message).join("\n") }
}

/** The head of a request to the queue "q". */
export const head = (...headers: ReadonlyArray<string>) =>
  ["POST /queues/q HTTP/1.1", "Host: localhost", ...headers, "", ""].join("\r\n")
