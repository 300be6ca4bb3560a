import * as Effect from "effect/Effect"
import { pushRecords } from "../harness/servers.ts"
import { command, type RedisError } from "../src/redis/connection.ts"
import type { Trial } from "./contender.ts"

/** The Redis database that keeps each backlog between trials, which use database 0. */
const spareDatabase = 1

/** Generates a backlog the first time, and after that has Redis copy it. */
export const fillQueue = ({ servers: { redis }, workload, records }: Trial): Effect.Effect<void, RedisError> =>
  Effect.gen(function* () {
    const spare = `${workload.name}:${records}`
    yield* command(redis, () =>
      redis.pipeline().select(spareDatabase).copy(spare, workload.queue, "DB", 0).select(0).exec()
    )
    if ((yield* command(redis, () => redis.exists(workload.queue))) === 1) return
    yield* pushRecords(redis, workload.queue, records, workload.record)
    yield* command(redis, () => redis.copy(workload.queue, spare, "DB", spareDatabase))
  })
