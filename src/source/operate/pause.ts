import * as Effect from "effect/Effect"
import type { Redis, RedisError } from "../../redis/connection.ts"
import type { QueueRef } from "../../redis/keys.ts"
import { script } from "../../redis/script.ts"
import { COUNT_LUA } from "./counts.ts"

/** What a pause or a resume found. */
export interface PauseResult {
  /** False if the queue was in that state already. */
  readonly changed: boolean
  /** Records that were claimed before. A worker that holds them finishes them. */
  readonly inFlight: number
}

const pauseScript = script<readonly [changed: 0 | 1, inFlight: number]>(`${COUNT_LUA}
open_for_writing()
local changed = ARGV[1] == "true" and redis.call("HSETNX", meta, "paused", now) or redis.call("HDEL", meta, "paused")
return { changed, in_flight() }
`)

/** While a queue is paused, Redis gives no worker a claim on it. */
export const setPaused = (redis: Redis, queue: QueueRef, paused: boolean): Effect.Effect<PauseResult, RedisError> =>
  Effect.map(pauseScript(redis, queue, [String(paused)]), ([changed, inFlight]) => ({
    changed: changed === 1,
    inFlight
  }))
