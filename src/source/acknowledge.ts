import * as Effect from "effect/Effect"
import type { QueueConfig } from "../config/config.ts"
import type { Outcome } from "../record/outcome.ts"
import { BUNDLE_LUA, bundle } from "../redis/bundle.ts"
import type { Redis, RedisError } from "../redis/connection.ts"
import type { QueueRef } from "../redis/keys.ts"
import { script } from "../redis/script.ts"
import { type Emits, isNear, releaseFar, sendFar } from "./emit.ts"
import { RATE_LUA } from "./rate.ts"
import { STREAM_LUA } from "./stream.ts"

const acknowledgeScript = script<0 | 1>(`${RATE_LUA}${STREAM_LUA}${BUNDLE_LUA}
local id, dead, again, options = ARGV[1], cjson.decode(ARGV[2]), cjson.decode(ARGV[3]), cjson.decode(ARGV[4])
open_for_writing()
local info = redis.call("HGET", claims, id)
if not info then return 0 end
info = cjson.decode(info)

if #dead > 0 then expect(errors, reasons) end
if group then expect(queue) end
for i, stream_field in ipairs(options.fields) do
  if stream_field then types[KEYS[more_keys + i]] = "stream" end
  expect(KEYS[more_keys + i])
end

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

local ids = {}
if group then
  for entry_id in string.gmatch(redis.call("HGET", records, id .. ":ids"), "%S+") do ids[#ids + 1] = entry_id end
  -- Redeliveries were acknowledged to the stream when they first came.
  if not info.histories then acknowledge_entries(ids, 1) end
  if options.trim then trim_stream() end
end

for _, it in ipairs(again) do
  local history = string.format("%d %.0f %s", it.failures, it.firstFailedAt, ids[it.index + 1] or "-")
  local entry = string.format("%s:%09d %s ", id, it.index, history) .. taken[it.index + 1]
  redis.call("ZADD", delayed, now + it.delayMs, entry)
end

-- The other arguments are the emits: which of the further keys, and a bundle.
for i = 5, #ARGV, 2 do push_bundle(KEYS[more_keys + ARGV[i]], options.fields[tonumber(ARGV[i])], ARGV[i + 1]) end

redis.call("HINCRBY", meta, "stored", info.count - #dead - #again)
redis.call("HINCRBY", meta, "redelivered", #again)
redis.call("HINCRBY", meta, "dead", #dead)
add_to_rate(info.count - #again)
if info.holder then redis.call("HDEL", holders, info.holder) end
redis.call("HDEL", claims, id)
redis.call("HDEL", records, id, id .. ":ids")
redis.call("ZREM", leases, id)

-- The rest of a split claim is free to be taken now. A worker that knows nothing of splits may have it already.
local rest = info.rest and redis.call("HGET", claims, info.rest)
if rest and not cjson.decode(rest).holder then redis.call("ZADD", leases, 0, info.rest) end
return 1
`)

/**
 * Applies a whole claim's outcome and deletes the claim, in one step. False if the claim was gone already.
 * An emit's target is a list, unless `configured` has it as a stream.
 */
export const acknowledge = (
  redis: Redis,
  queue: QueueConfig,
  claimId: string,
  { deadLetters, redeliveries, emits }: Outcome,
  configured: ReadonlyArray<QueueRef>
): Effect.Effect<boolean, RedisError> =>
  Effect.gen(function* () {
    const byTarget = new Map<string, Emits>()
    for (const { queue: name, base64 } of emits) {
      const group = byTarget.get(name) ?? { target: configured.find((it) => it.name === name) ?? { name }, records: [] }
      byTarget.set(name, group)
      group.records.push(Buffer.from(base64, "base64"))
    }
    const near = [...byTarget.values()].filter((it) => isNear(redis, queue, it))
    const far = [...byTarget.values()].filter((it) => !isNear(redis, queue, it))
    const args = [
      claimId,
      JSON.stringify(deadLetters.map(({ index, reason }) => [index, JSON.stringify(reason)])),
      JSON.stringify(redeliveries),
      JSON.stringify({
        trim: queue.trim,
        fields: near.map(({ target }) => target.source === "stream" && target.field)
      }),
      ...near.flatMap(({ records }, i) => bundle(records).flatMap((bytes) => [i + 1, bytes]))
    ]
    yield* sendFar(redis, queue, claimId, far)
    const applied = yield* acknowledgeScript(
      redis,
      queue,
      args,
      near.map(({ target }) => target.name)
    )
    yield* releaseFar(redis, claimId, far)
    return applied === 1
  })
