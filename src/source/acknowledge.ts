import type * as Effect from "effect/Effect"
import type { Redis } from "ioredis"
import type { RedisError } from "./connection.ts"
import type { QueueKeys } from "./keys.ts"
import type { Outcome } from "./outcome.ts"
import { RATE_LUA } from "./rate.ts"
import { script } from "./script.ts"

const acknowledgeScript = script<0 | 1>(`${RATE_LUA}
local id, dead, again = ARGV[1], cjson.decode(ARGV[2]), cjson.decode(ARGV[3])
open_for_writing()
local info = redis.call("HGET", claims, id)
if not info then return 0 end
info = cjson.decode(info)

if #dead > 0 then expect(errors, reasons) end
for i = more_keys + 1, #KEYS do expect(KEYS[i]) end

-- Other tools pop dead letters and leave their reasons. Rebuilding costs a pass over the list, so it waits until
-- most reasons are strays.
local function prune_reasons()
  local length = redis.call("LLEN", errors)
  if length > 0 and redis.call("HLEN", reasons) <= 4 * length + 1000 then return end
  local live = {}
  for from = 0, length - 1, 100 do
    for _, bytes in ipairs(redis.call("LRANGE", errors, from, from + 99)) do
      local digest = redis.sha1hex(bytes)
      live[digest] = redis.call("HGET", reasons, digest) or nil
    end
  end
  redis.call("UNLINK", reasons)
  for digest, reason in pairs(live) do redis.call("HSET", reasons, digest, reason) end
end
if #dead > 0 then prune_reasons() end

-- Dead letters come from Redis's own copy of the records, so they are byte for byte what was pushed.
local taken = #dead + #again > 0 and cmsgpack.unpack(redis.call("HGET", records, id))
for _, letter in ipairs(dead) do
  local bytes = taken[letter[1] + 1]
  redis.call("LPUSH", errors, bytes)
  redis.call("HSET", reasons, redis.sha1hex(bytes), letter[2])
end

for _, it in ipairs(again) do
  local entry = string.format("%s:%09d %d %.0f ", id, it.index, it.failures, it.firstFailedAt) .. taken[it.index + 1]
  redis.call("ZADD", delayed, now + it.delayMs, entry)
end

-- The other arguments are the emits: which of the further keys, and the bytes.
for i = 4, #ARGV, 2 do redis.call("LPUSH", KEYS[more_keys + ARGV[i]], ARGV[i + 1]) end

redis.call("HINCRBY", meta, "stored", info.count - #dead - #again)
redis.call("HINCRBY", meta, "redelivered", #again)
redis.call("HINCRBY", meta, "dead", #dead)
add_to_rate(info.count - #again)
if info.holder then redis.call("HDEL", holders, info.holder) end
redis.call("HDEL", claims, id)
redis.call("HDEL", records, id)
redis.call("ZREM", leases, id)
return 1
`)

/** Applies a whole claim's outcome and deletes the claim, in one step. Gives 0 if the claim was gone already. */
export const acknowledge = (
  redis: Redis,
  keys: QueueKeys,
  claimId: string,
  outcome: Outcome
): Effect.Effect<0 | 1, RedisError> => {
  const { deadLetters, redeliveries, emits } = outcome
  const targets = [...new Set(emits.map(({ queue }) => queue))]
  const args = [
    claimId,
    JSON.stringify(deadLetters.map(({ index, reason }) => [index, JSON.stringify(reason)])),
    JSON.stringify(redeliveries),
    ...emits.flatMap(({ queue, base64 }) => [targets.indexOf(queue) + 1, Buffer.from(base64, "base64")])
  ]
  return acknowledgeScript(redis, keys, args, targets)
}
