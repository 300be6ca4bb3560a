import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import type { Config } from "../config/config.ts"
import { withConnection } from "../postgres/direct.ts"
import { describeError } from "../postgres/failure.ts"
import type { Redis } from "../redis/connection.ts"
import { redisShortcomings } from "../redis/requirements.ts"
import type { Server } from "../transaction/transaction.ts"

/** A server is too old, or does not allow what we need. */
export class UnfitServer extends Data.TaggedError("UnfitServer")<{ readonly message: string }> {}

const OLDEST_POSTGRES = 13

/** Fails with all that keeps the two servers from running the queues. */
export const checkRequirements = (
  config: Pick<Config, "redis" | "queues">,
  redis: Redis,
  server: Pick<Server, "pool">
): Effect.Effect<void, UnfitServer> =>
  Effect.flatMap(
    Effect.all([redisShortcomings(redis, config.redis, config.queues), postgresShortcomings(server)]),
    (found) => (found.flat().length === 0 ? Effect.void : new UnfitServer({ message: found.flat().join("\n") }))
  )

const postgresShortcomings = (server: Pick<Server, "pool">): Effect.Effect<ReadonlyArray<string>> =>
  Effect.match(
    withConnection(server, (connection) =>
      connection.query<{ version: string }>("SELECT current_setting('server_version') AS version")
    ),
    {
      onFailure: (error) => [`PostgreSQL did not tell its version: ${describeError(error)}`],
      onSuccess: ({ rows }) =>
        rows
          .filter(({ version }) => Number.parseInt(version, 10) < OLDEST_POSTGRES)
          .map(({ version }) => `PostgreSQL ${version} is too old. Upgrade it to ${OLDEST_POSTGRES} or later`)
    }
  )
