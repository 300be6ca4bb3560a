import type { Due } from "../record/due.ts"
import { BUNDLE_LUA } from "../redis/bundle.ts"

/** A record as `schedule_bundle` takes it. */
export const scheduledEntry = (due: Due, bytes: Buffer): Buffer =>
  Buffer.concat([Buffer.from("atMs" in due ? `${due.atMs} ` : `+${due.delayMs} `), bytes])

/** One script reads no more scheduled records than this, nor many more bytes. */
const MAX_RECORDS = 2_000
const MAX_BYTES = 4 * 2 ** 20

/** Lua for the records that were delayed on purpose. It includes `BUNDLE_LUA`. */
export const SCHEDULED_LUA: string = `${BUNDLE_LUA}
-- A serial is the microsecond at which its record was scheduled, and a count. So equal times keep the emits' order.
local scheduled_count = 0
local function serial_now(count) return string.format("%s%06d%07d", clock[1], clock[2], count) end

local function schedule_bundle(key, bundle)
  each_record(bundle, function(entry)
    local _, last, plus, ms = string.find(entry, "^(%+?)(%d+) ")
    -- Part of the millisecond "now" has passed already.
    local due = plus == "" and math.max(now, ms) or now + 1 + ms
    -- A coarse clock can give two scripts the same time, and equal records must not become one.
    repeat
      scheduled_count = scheduled_count + 1
    until redis.call("ZADD", key, "NX", due, serial_now(scheduled_count) .. string.sub(entry, last)) == 1
  end)
end

local function split_scheduled(member)
  local space = string.find(member, " ", 1, true)
  return string.sub(member, 1, space - 1), string.sub(member, space + 1)
end

-- How many more to read at once, or 0 if the script has had its share. Sizes are unknown until read, so it starts small.
local function step_after(count, bytes)
  if bytes >= ${MAX_BYTES} then return 0 end
  return math.min(16, count + 1, ${MAX_RECORDS} - count, 1 + math.floor((${MAX_BYTES} - bytes) * count / (bytes + 1)))
end

local function next_scheduled() return tonumber(redis.call("ZRANGE", scheduled, 0, 0, "WITHSCORES")[2] or math.huge) end

-- Moves the records that are due behind the waiting ones. Gives the time of the next.
local function release_scheduled()
  local count, bytes = 0, 0
  while true do
    local due, step = next_scheduled(), step_after(count, bytes)
    if due > now or step == 0 then return due end
    local page = redis.call("ZRANGEBYSCORE", scheduled, "-inf", now, "LIMIT", 0, step)
    for _, member in ipairs(page) do
      push_record(own_queue, select(2, split_scheduled(member)))
      bytes = bytes + #member
    end
    redis.call("ZREMRANGEBYRANK", scheduled, 0, #page - 1)
    count = count + #page
  end
end
`
