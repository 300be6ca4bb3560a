import * as Effect from "effect/Effect"
import { command, type Redis, type RedisError } from "../redis/connection.ts"
import { type QueueRef, queueKeys } from "../redis/keys.ts"
import { script } from "../redis/script.ts"
import { CURSOR_LUA, type Cursor, isAtEnd, readPage } from "./cursor.ts"

// The further arguments are digests that no dead letter had when the cursor was last moved.
const pruneScript = script<[Cursor, Array<Buffer>]>(`${CURSOR_LUA}
open_for_writing()
if length == 0 then redis.call("UNLINK", reasons) end
local newer, is_newer = {}, {}
local count = math.max(pushed, length - ARGV[3])
for i, bytes in ipairs(count > 0 and redis.call("LRANGE", errors, 0, count - 1) or {}) do
  newer[i] = redis.sha1hex(bytes)
  is_newer[newer[i]] = true
end
for i = 5, #ARGV do
  if not is_newer[ARGV[i]] then redis.call("HDEL", reasons, ARGV[i]) end
end
return { { length, length, length, dead }, newer }
`)

/** Deletes the reasons that belong to no dead letter. `live` has the digests of those that the cursor has passed. */
export const pruneReasons = (
  redis: Redis,
  queue: QueueRef,
  from: Cursor,
  live: Set<string>
): Effect.Effect<void, RedisError> =>
  Effect.gen(function* () {
    const keys = queueKeys(queue, redis.isCluster)
    let cursor = from
    do {
      const page = yield* readPage(redis, queue, cursor, { pastEnd: true })
      for (const digest of page.digests) live.add(digest)
      cursor = page.after
    } while (!isAtEnd(cursor))

    let scan = "0"
    do {
      const [next, entries] = yield* command(redis, () => redis.hscan(keys.reasons, scan, "COUNT", 1_000))
      const strays = entries.filter((digest, i) => i % 2 === 0 && !live.has(digest))
      const [moved, newer] = yield* pruneScript(redis, queue, [...cursor, ...strays])
      for (const digest of newer) live.add(String(digest))
      cursor = moved
      scan = next
    } while (scan !== "0")
  })
