import type * as Effect from "effect/Effect"
import type { Redis } from "ioredis"
import type { RedisError } from "./connection.ts"
import type { QueueKeys } from "./keys.ts"
import type { Outcome } from "./outcome.ts"
import { script } from "./script.ts"

const acknowledgeScript = script<0 | 1>(`
local id, dead = ARGV[1], cjson.decode(ARGV[2])
open_for_writing()
local info = redis.call("HGET", claims, id)
if not info then return 0 end
info = cjson.decode(info)

if #dead > 0 then expect(errors, reasons) end

-- Dead letters come from Redis's own copy of the records, so they are byte for byte what was pushed.
local taken = #dead > 0 and cmsgpack.unpack(redis.call("HGET", records, id))
for _, letter in ipairs(dead) do
  local bytes = taken[letter[1] + 1]
  redis.call("LPUSH", errors, bytes)
  redis.call("HSET", reasons, redis.sha1hex(bytes), letter[2])
end

redis.call("HINCRBY", meta, "stored", info.count - #dead)
redis.call("HINCRBY", meta, "dead", #dead)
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
): Effect.Effect<0 | 1, RedisError> =>
  acknowledgeScript(redis, keys, [
    claimId,
    JSON.stringify(outcome.deadLetters.map(({ index, reason }) => [index, JSON.stringify(reason)]))
  ])
