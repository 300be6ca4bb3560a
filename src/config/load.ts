import { existsSync } from "node:fs"
import { readFile } from "node:fs/promises"
import { resolve } from "node:path"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import type { Config } from "./config.ts"
import { decodeConfig } from "./decode.ts"
import { withDevServers } from "./dev-servers.ts"
import { type Document, type MalformedConfig, parseDocument } from "./document.ts"
import { explainFileError } from "./file-error.ts"
import { withSecretFiles } from "./secret-files.ts"
import { containerDocument, type Environment } from "./variables.ts"

/** The config file cannot be opened, or has wrong values. The message lists every problem. */
export class InvalidConfig extends Data.TaggedError("InvalidConfig")<{ readonly problems: ReadonlyArray<string> }> {
  override get message(): string {
    return ["Invalid configuration:", ...this.problems.map((problem) => `* ${problem}`)].join("\n")
  }
}

const defaultPaths = ["millrace.toml", "/etc/azafea/config.toml"]

/** `path`, or else the first default file that exists. */
export const findConfigFile = (path: string | undefined): string | undefined =>
  path ?? defaultPaths.find((candidate) => existsSync(candidate))

/** Loads the file that `findConfigFile` gives, or else no file. Logs any warnings. */
export const loadConfig = (
  path: string | undefined,
  given: Environment
): Effect.Effect<Config, InvalidConfig | MalformedConfig> =>
  Effect.gen(function* () {
    const { env, ...secrets } = withSecretFiles(given)
    // Without its secret, the rest of the config would draw errors that are not its own.
    if (secrets.errors.length > 0) return yield* new InvalidConfig({ problems: secrets.errors })
    const file = findConfigFile(path)
    const document = yield* file === undefined ? withoutFile(env) : readDocument(file)
    const dev = withDevServers(document, env)
    const { config, errors, warnings } = decodeConfig(document, dev.env)
    // Warnings come even with errors: a misspelt key often explains a missing one.
    for (const warning of [...secrets.warnings, ...warnings, ...dev.warnings]) yield* Effect.logWarning(warning)
    return errors.length > 0 ? yield* new InvalidConfig({ problems: errors }) : config
  })

const withoutFile = (env: Environment): Effect.Effect<Document> => {
  const container = containerDocument(process.cwd(), env)
  if (container === undefined) return Effect.succeed({ directory: process.cwd(), table: {}, queueNames: [] })
  const queues = container.queueNames.join(", ")
  return Effect.as(Effect.logWarning(`No config file, so using the queues of Azafea's container: ${queues}`), container)
}

export const readDocument = (path: string): Effect.Effect<Document, InvalidConfig | MalformedConfig> =>
  Effect.tryPromise({
    try: () => readFile(path),
    catch: (error) => new InvalidConfig({ problems: [`${resolve(path)}: ${explainFileError(error)}`] })
  }).pipe(Effect.flatMap((bytes) => parseDocument(resolve(path), bytes)))
