import * as Either from "effect/Either"
import type { Config, IntakeConfig, QueueConfig } from "./config.ts"
import type { Keys } from "./keys.ts"
import { Section, withDefaults } from "./section.ts"
import * as Value from "./values.ts"
import { type Environment, fillFromVariables, listenVariables } from "./variables.ts"

/** Clients trim a header, and disagree on how to send what is not ASCII. */
const token: Value.Reader<string> = (value) =>
  Either.filterOrLeft(
    Value.nonEmptyString(value),
    (text) => /^[ -~]+$/.test(text) && text === text.trim(),
    () => "must be printable ASCII, with no space at either end. Make one: openssl rand -hex 32"
  )

export const intakeKeys: Keys<IntakeConfig> = {
  host: { name: "host", read: Value.host, default: "127.0.0.1" },
  port: { name: "port", read: Value.integer(0, 65535), default: 4681 },
  token: { name: "token", read: token, secret: true },
  maxRequestBytes: { name: "max_request_bytes", read: Value.integer(1, 2 ** 28), default: 32 * 2 ** 20 },
  maxBufferedBytes: { name: "max_buffered_bytes", read: Value.integer(1, 2 ** 36), default: 256 * 2 ** 20 },
  timeoutSeconds: { name: "timeout_seconds", read: Value.positiveSeconds, default: 30 }
}

/** The `[intake]` table, if a queue asks for the intake. */
export const decodeIntake = (
  root: Section,
  queues: ReadonlyArray<QueueConfig>,
  env: Environment
): Pick<Config, "intake"> => {
  if (!queues.some((queue) => queue.intake)) {
    if (root.has("intake")) root.warn("intake", "has no effect, since no queue has intake = true")
    return {}
  }
  // A misspelt token would leave the intake open.
  const { path, table, findings } = root.child("intake")
  const section = new Section(path, table, { ...findings, refusesUnknown: true })
  const given = section.serverFields(intakeKeys, [], "The intake has a token, and leaves TLS to a proxy in front")
  const variables = { ...listenVariables, token: "MILLRACE_INTAKE_TOKEN" }
  const fields = fillFromVariables(section, intakeKeys, variables, env, given)
  return { intake: withDefaults(intakeKeys, fields) }
}
