import { existsSync } from "node:fs"
import { readFile } from "node:fs/promises"
import { resolve } from "node:path"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import type { Config } from "./config.ts"
import { decodeConfig } from "./decode.ts"
import { type Document, type MalformedConfig, parseDocument } from "./document.ts"
import { explainFileError } from "./file-error.ts"
import { containerDocument, type Environment } from "./variables.ts"

/** The config file cannot be opened, or has wrong values. The message lists every problem. */
export class InvalidConfig extends Data.TaggedError("InvalidConfig")<{ readonly problems: ReadonlyArray<string> }> {
  override get message(): string {
    return ["Invalid configuration:", ...this.problems.map((problem) => `* ${problem}`)].join("\n")
  }
}

const defaultPaths = ["millrace.toml", "/etc/azafea/config.toml"]

/** Loads the file at `path`, or else the first default file that exists, or else no file. Logs any warnings. */
export const loadConfig = (
  path: string | undefined,
  env: Environment
): Effect.Effect<Config, InvalidConfig | MalformedConfig> =>
  Effect.gen(function* () {
    const file = path ?? defaultPaths.find((candidate) => existsSync(candidate))
    const document = yield* file === undefined ? withoutFile(env) : readDocument(resolve(file))
    const { config, errors, warnings } = decodeConfig(document, env)
    // Warnings come even with errors: a misspelt key often explains a missing one.
    for (const warning of warnings) yield* Effect.logWarning(warning)
    return errors.length > 0 ? yield* new InvalidConfig({ problems: errors }) : config
  })

const withoutFile = (env: Environment): Effect.Effect<Document> => {
  const container = containerDocument(process.cwd(), env)
  if (container === undefined) return Effect.succeed({ directory: process.cwd(), table: {}, queueNames: [] })
  const queues = container.queueNames.join(", ")
  return Effect.as(Effect.logWarning(`No config file, so using the queues of Azafea's container: ${queues}`), container)
}

const readDocument = (path: string): Effect.Effect<Document, InvalidConfig | MalformedConfig> =>
  Effect.tryPromise({
    try: () => readFile(path),
    catch: (error) => new InvalidConfig({ problems: [`${path}: ${explainFileError(error)}`] })
  }).pipe(Effect.flatMap((bytes) => parseDocument(path, bytes)))
