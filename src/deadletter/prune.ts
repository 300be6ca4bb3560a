import * as Effect from "effect/Effect"
import { command, type Redis, type RedisError } from "../redis/connection.ts"
import { type QueueRef, queueKeys } from "../redis/keys.ts"
import { script } from "../redis/script.ts"
import { CURSOR_LUA, type Cursor, isAtEnd, readPage } from "./cursor.ts"

// The further arguments are digests that no dead letter had when the cursor was last moved. It does nothing if more
// have come since than it can read.
const pruneScript = script<[Cursor, Array<Buffer>] | null>(`${CURSOR_LUA}
open_for_writing()
if length == 0 then redis.call("UNLINK", reasons) end
local count = math.min(length, math.max(pushed, length - ARGV[3]))
local page = read_letters(length - count, count)
if #page < count then return false end
local newer, is_newer = {}, {}
for i, bytes in ipairs(page) do
  newer[i] = redis.sha1hex(bytes)
  is_newer[newer[i]] = true
end
for i = 6, #ARGV do
  if not is_newer[ARGV[i]] then redis.call("HDEL", reasons, ARGV[i]) end
end
return { { length, length, length, dead, rotated }, newer }
`)

/** Deletes the reasons that belong to no dead letter. `live` has the digests of those that the cursor has passed. */
export const pruneReasons = (
  redis: Redis,
  queue: QueueRef,
  from: Cursor = [0, 0, 0, 0, 0],
  live: Set<string> = new Set()
): Effect.Effect<void, RedisError> =>
  Effect.gen(function* () {
    const keys = queueKeys(queue, redis.isCluster)
    let cursor = from
    const readToEnd = Effect.gen(function* () {
      do {
        const page = yield* readPage(redis, queue, cursor, { pastEnd: true })
        for (const digest of page.digests) live.add(digest)
        cursor = page.after
      } while (!isAtEnd(cursor))
    })

    yield* readToEnd
    for (let scan: string | undefined = "0"; scan !== undefined; ) {
      const at: string = scan
      const [next, entries] = yield* command(redis, () => redis.hscan(keys.reasons, at, "COUNT", 1_000))
      const strays = entries.filter((digest, i) => i % 2 === 0 && !live.has(digest))
      const pruned = yield* pruneScript(redis, queue, [...cursor, ...strays])
      if (pruned === null) {
        yield* readToEnd
        continue
      }
      for (const digest of pruned[1]) live.add(String(digest))
      cursor = pruned[0]
      scan = next === "0" ? undefined : next
    }
  })
