import * as Effect from "effect/Effect"
import type { Claim } from "../record/claim.ts"
import type { Redis, RedisError } from "../redis/connection.ts"
import type { QueueRef } from "../redis/keys.ts"
import { script } from "../redis/script.ts"
import { CLAIM_ID_LUA } from "./claim.ts"

// Both parts are ordinary claims, so a worker of any version can take over either.
const splitScript = script<0 | 1>(`${CLAIM_ID_LUA}
local id, holder, count = ARGV[1], ARGV[2], tonumber(ARGV[3])
open_for_writing()
if redis.call("HGET", holders, holder) ~= id then return 0 end
local json = redis.call("HGET", claims, id)
local first, rest = cjson.decode(json), cjson.decode(json)
-- A repeated call, whose first reply was lost.
if first.count == count then return 1 end

local function halves(list)
  local before, after = {}, {}
  for i, it in ipairs(list) do
    if i <= count then before[i] = it else after[i - count] = it end
  end
  return before, after
end

local rest_id = claim_id(holder)
local before, after = halves(cmsgpack.unpack(redis.call("HGET", records, id)))
redis.call("HSET", records, id, cmsgpack.pack(before), rest_id, cmsgpack.pack(after))
first.count, rest.count = #before, #after

if group then
  local ids = {}
  for entry_id in string.gmatch(redis.call("HGET", records, id .. ":ids"), "%S+") do ids[#ids + 1] = entry_id end
  before, after = halves(ids)
  redis.call("HSET", records, id .. ":ids", table.concat(before, " "), rest_id .. ":ids", table.concat(after, " "))
end

if first.histories then first.histories, rest.histories = halves(first.histories) end

local rejects = first.rejects or {}
first.rejects, rest.rejects = nil, nil
for _, reject in ipairs(rejects) do
  local part = reject[1] < count and first or rest
  if part == rest then reject[1] = reject[1] - count end
  part.rejects = part.rejects or {}
  table.insert(part.rejects, reject)
end

-- The rest waits for the first part's acknowledgement, so that emits keep their order.
first.rest, rest.after, rest.holder = rest_id, id, nil
redis.call("HSET", claims, id, cjson.encode(first), rest_id, cjson.encode(rest))
redis.call("ZADD", leases, now + ARGV[4], id, now + ARGV[4] + 1, rest_id)
return 1
`)

/** The ledger must cover the records before `end`, and it must be certain that it will never cover more. */
export const splitClaim = (
  redis: Redis,
  queue: QueueRef,
  claim: Claim,
  end: number,
  leaseMs: number
): Effect.Effect<Claim | undefined, RedisError> =>
  Effect.map(splitScript(redis, queue, [claim.id, claim.holder, end, leaseMs]), (held) =>
    held === 0
      ? undefined
      : {
          ...claim,
          records: claim.records.slice(0, end),
          histories: claim.histories.slice(0, end),
          entryIds: claim.entryIds?.slice(0, end) ?? [],
          rejects: claim.rejects.filter(([index]) => index < end)
        }
  )
