import type * as Effect from "effect/Effect"
import type { Redis, RedisError } from "../redis/connection.ts"
import type { QueueRef } from "../redis/keys.ts"
import { script } from "../redis/script.ts"
import { COUNT_LUA } from "./operate/counts.ts"

/** With this many, an age falls short by about 3% of the time over which the backlog came. */
const MAX_MARKS = 64

/** In 2001. A smaller stream id is a producer's own counter. */
const EARLIEST_MS = 1e12

/**
 * Lua that tells since when a queue's oldest record has waited. It includes `COUNT_LUA`.
 *
 * A list does not say when a record came, so whoever looks at it leaves a mark in the field `arrivals` of `meta`:
 * `{ time, count }`, for "by this time, so many records had ever come". The first mark that counts the oldest record
 * is the latest time at which that can have come.
 */
export const AGE_LUA: string = `${COUNT_LUA}
-- Keeps the marks evenly spread. The records of the one that goes pass for as young as those of the next.
local function thin(marks)
  local function gap(i) return marks[i + 1][1] - marks[i - 1][1] end
  local closest = 2
  for i = 3, #marks - 1 do
    if gap(i) < gap(closest) then closest = i end
  end
  table.remove(marks, closest)
end

-- Gives the time by which the oldest of the waiting records had come. A full Redis or a reader's ACL may refuse the
-- mark, which only makes a later answer less close.
local function mark_arrivals(waiting)
  local before = redis.call("HGET", meta, "arrivals")
  if waiting == 0 then
    if before then redis.pcall("HDEL", meta, "arrivals") end
    return nil
  end
  -- From what is counted anyway, so that it also holds beside workers that leave no marks.
  local taken = total("stored") + total("dead") + count_set_aside() + in_flight()
  local come, known, marks = taken + waiting, before and cmsgpack.unpack(before) or {}, {}
  -- What another tool has removed may have been the oldest.
  local removed = known[1] and math.max(0, known[#known][2] - come) or 0
  for _, mark in ipairs(known) do
    mark[2] = mark[2] - removed
    if mark[2] > taken then marks[#marks + 1] = mark end
  end
  if not marks[1] or marks[#marks][2] < come then marks[#marks + 1] = { now, come } end
  if #marks > ${MAX_MARKS} then thin(marks) end
  local after = cmsgpack.pack(marks)
  if after ~= before then redis.pcall("HSET", meta, "arrivals", after) end
  return marks[1][1]
end

-- Nothing for a stream, nor for a key of another type, which is for the caller to report.
local function mark_list()
  local length = not group and redis.pcall("LLEN", queue)
  return type(length) == "number" and mark_arrivals(length) or nil
end

local function time_in(entry_id)
  local time = tonumber(string.match(entry_id or "", "^%d+") or 0)
  return time >= ${EARLIEST_MS} and time <= now and time or nil
end

local function waiting_since(waiting)
  local ours = group and stream_groups()[group]
  return group and time_in(id_after(ours and ours["last-delivered-id"] or "0-0")) or mark_arrivals(waiting)
end

-- A claim of release 9d90c05 has no "since", but its id starts with the time when it was made.
local function claim_since(id, info)
  local entered = group and not info.histories and time_in(redis.call("HGET", records, id .. ":ids"))
  return entered or info.since or tonumber(string.match(id, "^%d+")) / 1000
end

-- Over the waiting records, those in claims, and the redeliveries that are due.
local function oldest_since(waiting)
  local due = math.min(first_score(delayed), first_score(heads))
  local since, all = math.min(now, due, waiting_since(waiting) or now), redis.call("HGETALL", claims)
  for i = 1, #all, 2 do since = math.min(since, claim_since(all[i], cjson.decode(all[i + 1]))) end
  return since
end
`

const markScript = script<null>(`${AGE_LUA}
open()
mark_list()
`)

/** Starts the clock for the records that are in a list now, even if no worker is there to see them. */
export const markArrivals = (redis: Redis, queue: QueueRef): Effect.Effect<unknown, RedisError> =>
  markScript(redis, queue, [])
