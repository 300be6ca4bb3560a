import type { SqlClient } from "@effect/sql/SqlClient"
import * as PgClient from "@effect/sql-pg/PgClient"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import type { Failure } from "../src/cli/exit.ts"
import { type PostgresServer, startPostgres } from "../src/embedded/postgres.ts"
import { type RedisServer, startRedis } from "../src/embedded/redis.ts"
import type { Redis } from "../src/redis/connection.ts"
import { command, connectRedis, type RedisError } from "../src/redis/connection.ts"

/** Throwaway servers, and a client of each. */
export interface Servers {
  readonly postgresServer: PostgresServer
  readonly redisServer: RedisServer
  readonly sql: SqlClient
  readonly redis: Redis
}

/** Commit timestamps are what the stopwatch reads. */
const postgresSettings = { fsync: "on", synchronous_commit: "on", track_commit_timestamp: "on" }
/** No append-only file, as Redis ships. */
const redisSettings = { appendonly: "no" }

export const startServers: Effect.Effect<Servers, Failure, Scope.Scope> = Effect.gen(function* () {
  const postgresServer = yield* startPostgres({ settings: postgresSettings })
  const redisServer = yield* startRedis({ settings: redisSettings })
  const clients = yield* Layer.build(PgClient.layer({ url: Redacted.make(postgresServer.url), maxConnections: 1 }))
  const { host, port, password } = redisServer
  const redis = yield* connectRedis({ host, port, password, database: 0, ssl: false })
  return { postgresServer, redisServer, sql: Context.get(clients, PgClient.PgClient), redis }
})

const recordsPerPush = 5_000

/** Pushes `record(0)` to `record(count - 1)` as any producer would, with LPUSH. */
export const pushRecords = (
  redis: Redis,
  queue: string,
  count: number,
  record: (index: number) => string | Buffer
): Effect.Effect<void, RedisError> =>
  Effect.gen(function* () {
    for (let first = 0; first < count; first += recordsPerPush) {
      const records = Array.from({ length: Math.min(recordsPerPush, count - first) }, (_, i) => record(first + i))
      yield* command(redis, () => redis.lpush(queue, ...records))
    }
  })
