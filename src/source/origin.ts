import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type { Redis, RedisError } from "../redis/connection.ts"
import type { QueueRef } from "../redis/keys.ts"
import { INFO_LUA } from "../redis/room.ts"
import { script } from "../redis/script.ts"

/** While the origin stays the same, its server is looked at again this often. */
const LOOK_SECONDS = 10

/** A queue's origin, and the server that has it. */
interface Sighting {
  readonly origin: string
  /** Empty, like the rest, if the server will not say. */
  readonly runId: string
  readonly uptimeSeconds?: number
  /** It has neither a log on disk nor a replica, from which its claims could come back. */
  readonly keepsNothing: boolean
}

const sightingScript = script<Buffer>(`${INFO_LUA}
return cjson.encode({
  origin = redis.call("HGET", meta, "origin") or "",
  runId = run_id(),
  uptimeSeconds = figure(server_info("server"), "uptime_in_seconds"),
  keepsNothing = figure(server_info("persistence"), "aof_enabled") == 0
    and figure(server_info("replication"), "connected_slaves") == 0
})
`)

/**
 * Another origin at the same address proves nothing by itself: the address may lead to another Redis now, while the
 * first still has its claims. So the same process must have dropped it, or one that kept nothing must have restarted.
 */
const isLost = (before: Sighting, after: Sighting, secondsBetween: number): boolean =>
  before.origin !== "" &&
  before.origin !== after.origin &&
  after.runId !== "" &&
  (before.runId === after.runId || (before.keepsNothing && (after.uptimeSeconds ?? Infinity) <= secondsBetween + 1))

/** Gives a function to be told each origin that the queue is seen to have. It gives those that Redis has lost for good. */
export const watchOrigin = (
  redis: Redis,
  queue: QueueRef
): ((origin: string) => Effect.Effect<ReadonlyArray<string>, RedisError>) => {
  const lost = new Set<string>()
  let last: { readonly sighting: Sighting; readonly atSeconds: number } | undefined
  let seenAtSeconds = 0
  return Effect.fnUntraced(function* (origin) {
    const atSeconds = Number(yield* Clock.currentTimeNanos) / 1e9
    if (last?.sighting.origin !== origin || atSeconds - last.atSeconds > LOOK_SECONDS) {
      const sighting: Sighting = JSON.parse(String(yield* sightingScript(redis, queue, [])))
      if (last && isLost(last.sighting, sighting, atSeconds - seenAtSeconds)) lost.add(last.sighting.origin)
      last = { sighting, atSeconds }
    }
    seenAtSeconds = atSeconds
    // Restored from a snapshot, after all.
    lost.delete(origin)
    return [...lost]
  })
}
