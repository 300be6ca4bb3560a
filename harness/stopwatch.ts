import type { SqlClient } from "@effect/sql/SqlClient"
import type { SqlError } from "@effect/sql/SqlError"
import * as Effect from "effect/Effect"
import type { Redis } from "../src/redis/connection.ts"
import { command, type RedisError } from "../src/redis/connection.ts"
import type { Stopped } from "./exit.ts"
import type { Running } from "./program.ts"

// Both ends of a run are read from outside the processor, on this machine's clock, and cost nothing in between.

const pollMs = 2

/**
 * Waits for the processor to end, and gives the last moment at which the queue was still full. That is before the
 * first claim, so polling can only lengthen the measured time.
 */
export const firstClaimMs = (
  redis: Redis,
  queue: string,
  records: number,
  processor: Running
): Effect.Effect<number, RedisError | Stopped> =>
  lastUntouchedMs(
    command(redis, async () => (await redis.llen(queue)) >= records),
    processor
  )

/** Like `firstClaimMs`, with any test for whether nothing is claimed yet. */
export const lastUntouchedMs = (
  isUntouched: Effect.Effect<boolean, RedisError>,
  processor: Running
): Effect.Effect<number, RedisError | Stopped> =>
  Effect.gen(function* () {
    let fullAtMs = processor.launchedAtMs
    while (processor.isRunning()) {
      const askedAtMs = Date.now()
      if (!(yield* isUntouched)) break
      fullAtMs = askedAtMs
      yield* Effect.sleep(pollMs)
    }
    yield* processor.finished
    return fullAtMs
  })

/** When the last transaction that wrote to the table committed, by PostgreSQL's own record. Null without rows. */
export const lastCommitMs = (sql: SqlClient, table: string): Effect.Effect<number | null, SqlError> =>
  Effect.map(
    sql<{ ms: number | null }>`
      SELECT (extract(epoch FROM max(pg_xact_commit_timestamp(xmin))) * 1000)::float8 AS ms FROM ${sql(table)}`,
    ([row]) => row?.ms ?? null
  )
