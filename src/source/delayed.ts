import { FEW } from "../redis/room.ts"

/** Lua for the redeliveries in `delayed` and `lines`. It needs `ROOM_LUA`. */
export const DELAYED_LUA: string = `
-- The time by which they are due. It never runs backwards while there are any: if Redis's clock steps back, there may
-- be too many to move in one script, so the step is added from then on.
local function delay_time()
  local skew = redis.call("EXISTS", delayed, lines) > 0 and math.max(total("delay_skew"), total("delay_time") - now) or 0
  redis.call("HSET", meta, "delay_skew", string.format("%.0f", skew), "delay_time", string.format("%.0f", now + skew))
  return now + skew
end

-- A short record takes many times more memory as a redelivery. If they have nearly filled Redis, no new records are
-- claimed: their lanes would be held, and none would be left to run the redeliveries, which is what frees the memory.
local function is_crowded()
  if redis.call("HEXISTS", meta, "crowded") == 0 then return false end
  local room, reserve = read_room()
  if room < reserve and count_set_aside() >= ${FEW} then return true end
  redis.call("HDEL", meta, "crowded")
  return false
end
`
