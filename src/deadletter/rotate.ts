import * as Effect from "effect/Effect"
import type { Redis, RedisError } from "../redis/connection.ts"
import type { QueueRef } from "../redis/keys.ts"
import { script } from "../redis/script.ts"
import { LIST_LUA } from "./list.ts"

/** A rotation that has stood still for this long has lost its command. */
const ABANDONED_MS = 5_000

/**
 * Lua for a rotation. To delete from the middle of a list costs a pass over all that lies before, so a long removal
 * moves the dead letters that stay from the oldest end to the newest, and works at the end. A full turn restores their
 * order. They are in the list all the while, so nothing is lost if it stops.
 */
export const ROTATE_LUA: string = `
local function rotate(count)
  local page = read_letters(0, count)
  redis.call("HSETNX", meta, "rotation_from", string.format("%.0f", dead))
  redis.call("HSET", meta, "rotation_at", string.format("%.0f", now))
  if #page == 0 then return 0 end
  redis.call("LPUSH", errors, unpack(page))
  redis.call("LTRIM", errors, 0, -(#page + 1))
  redis.call("HINCRBY", meta, "rotated", #page)
  return #page
end
`

const finishScript = script<Buffer>(`${LIST_LUA}${ROTATE_LUA}
if redis.call("HEXISTS", meta, "rotation_from") == 0 then return "done" end
if ARGV[1] ~= "true" and math.abs(now - total("rotation_at")) < ${ABANDONED_MS} then return "busy" end
open_for_writing()
local left = length - (dead - total("rotation_from"))
if rotate(left) < math.min(left, length) then return "more" end
redis.call("HDEL", meta, "rotation_from", "rotation_at")
return "done"
`)

/** Returns when no rotation is under way. It finishes our own or an abandoned one, and waits for any other. */
export const finishRotation = (redis: Redis, queue: QueueRef, isOurs: boolean): Effect.Effect<void, RedisError> =>
  Effect.flatMap(finishScript(redis, queue, [String(isOurs)]), (reply) => {
    const state = String(reply)
    if (state === "done") return Effect.void
    return state === "more"
      ? finishRotation(redis, queue, true)
      : Effect.delay(finishRotation(redis, queue, false), 200)
  })
