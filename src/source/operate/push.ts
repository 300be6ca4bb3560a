import * as Effect from "effect/Effect"
import { BUNDLE_LUA, bundle } from "../../redis/bundle.ts"
import { command, type Redis, RedisError } from "../../redis/connection.ts"
import type { QueueRef } from "../../redis/keys.ts"
import { ROOM_LUA } from "../../redis/room.ts"
import { script } from "../../redis/script.ts"
import { storedBytes } from "../growth.ts"

const streamScript = script<null>(`${BUNDLE_LUA}
expect(queue)
for _, bundle in ipairs(ARGV) do push_bundle(own_queue, bundle) end
`)

const fitsScript = script<0 | 1>(`${ROOM_LUA}
return allocated(tonumber(ARGV[1])) <= read_room() and 1 or 0
`)

/** Redis refuses a push only once it is over its limit, so a larger one than this could take it far beyond. */
const ASK_FIRST_BYTES = 16 * 1024

export const noRoom = (): RedisError =>
  new RedisError({
    message: "OOM Redis has no room under its maxmemory. Raise maxmemory, or let the workers drain the queue",
    badKey: false
  })

/**
 * Adds records to a queue as a producer would: in order, and all or none. The caller asks `whyUnfit` first, since only
 * it can name the line. A record that gets here without that is a dead letter once it is claimed.
 */
export const pushRecords = (
  redis: Redis,
  queue: QueueRef,
  records: ReadonlyArray<Buffer>
): Effect.Effect<unknown, RedisError> =>
  Effect.gen(function* () {
    const bytes = storedBytes(records)
    // A producer's Redis user may not be allowed scripts. Any other trouble is for the push to report.
    if (bytes > ASK_FIRST_BYTES && !(yield* Effect.orElseSucceed(fitsScript(redis, queue, [bytes]), () => 1))) {
      return yield* noRoom()
    }
    if (queue.source === "stream") return yield* streamScript(redis, queue, bundle(records))
    // As one array: so many arguments would overflow the stack.
    return yield* command(redis, () => redis.call(queue.pushedBy ?? "lpush", [queue.name, ...records]))
  })
