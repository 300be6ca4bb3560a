import { join } from "node:path"
import { fileURLToPath } from "node:url"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { stringify } from "smol-toml"
import type { EmbeddedError } from "../src/embedded/error.ts"
import type { Stopped } from "./exit.ts"
import { type Running, startProgram } from "./program.ts"
import type { Servers } from "./servers.ts"

/** A queue, its handler's absolute path, and the table that the handler fills. */
export interface Route {
  readonly queue: string
  readonly handler: string
  readonly table: string
  readonly ordered?: boolean
}

/** Departures from the default config, under the config's own names. */
export interface Settings {
  readonly batch_size?: number
  readonly number_of_workers?: number
  readonly source?: "list" | "stream"
}

const binary = fileURLToPath(new URL("../dist/cli/main.js", import.meta.url))

/** Starts the built `millrace`. Apart from `settings`, the config is the default, but `run` exits on an empty queue. */
export const startMillrace = (
  { postgresServer, redisServer }: Servers,
  { queue, handler, ordered }: Route,
  args: readonly [string, ...Array<string>],
  { batch_size, number_of_workers, source }: Settings = {}
): Effect.Effect<Running, EmbeddedError, Scope.Scope> =>
  startProgram({
    name: `millrace ${args[0]}`,
    program: process.execPath,
    files: {
      "millrace.toml": stringify({
        main: { exit_on_empty_queues: true, number_of_workers },
        redis: { url: redisServer.url },
        postgresql: { url: postgresServer.url },
        queues: { [queue]: { handler, ordered, batch_size, source } }
      })
    },
    args: (folder) => [binary, "-c", join(folder, "millrace.toml"), ...args]
  })

/** Creates the handler's tables, with `millrace migratedb`. */
export const migrate = (servers: Servers, route: Route): Effect.Effect<void, EmbeddedError | Stopped> =>
  Effect.scoped(Effect.flatMap(startMillrace(servers, route, ["migratedb"]), ({ finished }) => finished))
