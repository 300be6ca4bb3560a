import { type Script, script } from "./script.ts"

export type ClaimReply =
  | readonly [claimed: 0, waitMs: number]
  | readonly [claimed: 1, id: Buffer, origin: Buffer, info: Buffer, records: Buffer]

/** What the `claims` hash holds for a claim. */
export interface ClaimInfo {
  readonly inherited: boolean
  readonly takeovers: number
}

/** Arguments: the holder, and JSON with `leaseMs`, `maxRecords`, `maxBytes` and `maxWaitMs`. */
export const claimScript: Script<ClaimReply> = script(`
local holder, options = ARGV[1], cjson.decode(ARGV[2])
open_for_writing()
redis.call("HSETNX", meta, "origin", holder)

local function grant(id, info, packed)
  info.holder = holder
  info = cjson.encode(info)
  redis.call("HSET", claims, id, info)
  redis.call("HSET", holders, holder, id)
  redis.call("ZADD", leases, now + options.leaseMs, id)
  return { 1, id, redis.call("HGET", meta, "origin"), info, packed or redis.call("HGET", records, id) }
end

-- A repeated call, whose first reply was lost.
local held = redis.call("HGET", holders, holder)
if held then return grant(held, cjson.decode(redis.call("HGET", claims, held))) end

local oldest = redis.call("ZRANGE", leases, 0, 0, "WITHSCORES")
local expires = oldest[1] and tonumber(oldest[2])
if expires and expires <= now then
  local info = cjson.decode(redis.call("HGET", claims, oldest[1]))
  if info.holder then
    redis.call("HDEL", holders, info.holder)
    info.takeovers = info.takeovers + 1
  end
  info.inherited = true
  return grant(oldest[1], info)
end

-- Sizes are unknown until read, so read in steps that grow while the records are small.
expect(queue)
local taken, count, bytes, step, full = {}, 0, 0, 8, false
while not full do
  step = math.min(step, options.maxRecords - count)
  local chunk = redis.call("LRANGE", queue, -(count + step), -(count + 1))
  for i = #chunk, 1, -1 do
    bytes = bytes + #chunk[i]
    full = count > 0 and bytes > options.maxBytes
    if full then break end
    count = count + 1
    taken[count] = chunk[i]
  end
  if #chunk < step or count == options.maxRecords then break end
  step = math.min(step * 4, 512, 1 + math.floor((options.maxBytes - bytes) * count / (bytes + 1)))
  full = full or step < 1
end

if count == 0 then return { 0, math.min(options.maxWaitMs, (expires or math.huge) - now) } end

-- The clock keeps the id new if this call is repeated after its claim is gone, even on a Redis that forgot writes.
local id = string.format("%s%06d-%s", clock[1], clock[2], holder)
local packed = cmsgpack.pack(taken)
redis.call("HSET", records, id, packed)
redis.call("LTRIM", queue, 0, -(count + 1))
return grant(id, { count = count, inherited = false, takeovers = 0 }, packed)
`)
