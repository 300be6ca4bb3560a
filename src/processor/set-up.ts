import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Config } from "../config/config.ts"
import { checkReachable, type DatabaseUnreachable } from "../postgres/direct.ts"
import { checkOwnPrivileges, ensureOwnTables, type OwnTablesUnusable } from "../postgres/own-tables.ts"
import { openPool } from "../postgres/pool.ts"
import { connectRedis, type Redis, type RedisUnreachable } from "../redis/connection.ts"
import { warnOfEviction } from "../redis/eviction.ts"
import { checkRequirements, type UnfitServer } from "./requirements.ts"

export type SetUpError = RedisUnreachable | DatabaseUnreachable | UnfitServer | OwnTablesUnusable

/** Checks both servers and sets up our tables, before any queue runs. Gives the connection to Redis. */
export const setUpServers = (
  config: Pick<Config, "redis" | "postgresql" | "queues">
): Effect.Effect<Redis, SetUpError, Scope.Scope> =>
  Effect.gen(function* () {
    const redis = yield* connectRedis(config.redis)
    yield* warnOfEviction(redis)
    yield* Effect.scoped(
      // The second connection finds out whom an upgrade waits for.
      Effect.flatMap(openPool(config.postgresql, 2), (pool) =>
        Effect.all([
          checkReachable({ pool }),
          checkRequirements(config, redis, { pool }),
          ensureOwnTables({ pool }),
          checkOwnPrivileges({ pool })
        ])
      )
    )
    return redis
  })
