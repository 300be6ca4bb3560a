import * as Effect from "effect/Effect"
import type { Due } from "../record/due.ts"
import { BUNDLE_LUA } from "../redis/bundle.ts"
import type { Redis } from "../redis/connection.ts"

/** A record as `schedule_bundle` takes it. Of those that are due together, the least `unique` joins its queue first. */
export const scheduledEntry = (unique: string, due: Due, bytes: Buffer): Buffer =>
  Buffer.concat([Buffer.from(`${"atMs" in due ? due.atMs : `+${due.delayMs}`} ${unique} `), bytes])

/** One script moves no more records than this, nor much more than `MAX_RELEASED_BYTES`. */
const MAX_RELEASED = 2_000
const MAX_RELEASED_BYTES = 4 * 2 ** 20

/** Lua for the records that were delayed on purpose. It includes `BUNDLE_LUA`. */
export const SCHEDULED_LUA: string = `${BUNDLE_LUA}
local function schedule_bundle(key, bundle)
  each_record(bundle, function(entry)
    local _, last, plus, ms = string.find(entry, "^(%+?)(%d+) ")
    -- Part of the millisecond "now" has passed already.
    redis.call("ZADD", key, plus == "" and ms or now + 1 + ms, string.sub(entry, last + 1))
  end)
end

local function next_scheduled() return tonumber(redis.call("ZRANGE", scheduled, 0, 0, "WITHSCORES")[2] or math.huge) end

-- Moves the records that are due behind the waiting ones. Gives the time of the next.
local function release_scheduled()
  local count, bytes = 0, 0
  while true do
    local due = next_scheduled()
    if due > now or count >= ${MAX_RELEASED} or bytes >= ${MAX_RELEASED_BYTES} then return due end
    local page = redis.call("ZRANGEBYSCORE", scheduled, "-inf", now, "LIMIT", 0, count == 0 and 1 or 16)
    for _, member in ipairs(page) do
      push_record(queue, field, string.sub(member, string.find(member, " ", 1, true) + 1))
      bytes = bytes + #member
    end
    redis.call("ZREMRANGEBYRANK", scheduled, 0, #page - 1)
    count = count + #page
  end
end
`

const latches = new WeakMap<Redis, Map<string, Effect.Latch>>()

/** Opens when this process has scheduled a record for the queue, so that a short delay does not wait for a poll. */
export const scheduledHere = (redis: Redis, queue: string): Effect.Latch => {
  const byQueue = latches.get(redis) ?? new Map<string, Effect.Latch>()
  const latch = byQueue.get(queue) ?? Effect.unsafeMakeLatch()
  latches.set(redis, byQueue.set(queue, latch))
  return latch
}
