import { dirname, join } from "node:path"
import * as Effect from "effect/Effect"
import type { ServerName } from "../../config/dev-servers.ts"
import type { EmbeddedError } from "../../embedded/error.ts"
import { locatePostgres } from "../../embedded/postgres-programs.ts"
import { isProgram, programsOnPath } from "../../embedded/program.ts"
import { locateRedisServer } from "../../embedded/redis-programs.ts"

const clients: Readonly<Record<ServerName, { name: string; serverFolder: Effect.Effect<string, EmbeddedError> }>> = {
  redis: { name: "redis-cli", serverFolder: Effect.map(locateRedisServer, dirname) },
  postgresql: { name: "psql", serverFolder: Effect.map(locatePostgres, ({ folder }) => folder) }
}

/** The paths of those clients that PATH lacks, and that lie beside their running server, as in an unpacked package. */
export const clientsOffPath = (servers: ReadonlyArray<ServerName>): Effect.Effect<ReadonlyArray<string>> =>
  Effect.allSuccesses(
    servers
      .map((server) => clients[server])
      .filter(({ name }) => programsOnPath(name).length === 0)
      .map(({ name, serverFolder }) => Effect.map(serverFolder, (folder) => join(folder, name)))
  ).pipe(Effect.map((paths) => paths.filter(isProgram)))
