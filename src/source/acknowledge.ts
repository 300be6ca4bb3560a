import * as Effect from "effect/Effect"
import type { QueueConfig } from "../config/config.ts"
import { pruneReasons } from "../deadletter/prune.ts"
import type { Claim } from "../record/claim.ts"
import type { Outcome, Redelivery } from "../record/outcome.ts"
import { bundle } from "../redis/bundle.ts"
import type { Redis, RedisError } from "../redis/connection.ts"
import type { QueueRef } from "../redis/keys.ts"
import { script } from "../redis/script.ts"
import { alarmOf } from "./alarm.ts"
import { CLAIM_LUA } from "./claim.ts"
import { CLOSE_LUA } from "./close.ts"
import { DELAYED_LUA } from "./delayed.ts"
import { groupEmits, isNear, keyOf, releaseFar, sendFar } from "./emit.ts"
import { GROWTH_LUA, growthOf } from "./growth.ts"
import { LINES_LUA } from "./lines.ts"
import { REASONS_LUA } from "./reasons.ts"
import { SCHEDULED_LUA } from "./scheduled.ts"
import { STREAM_LUA } from "./stream.ts"

/** Redis is asked for room before more than this is sent, since a refused script's arguments take its memory too. */
const ASK_FIRST_BYTES = 64 * 1024

/** Lua for both scripts. It takes the first two arguments, and writes nothing. */
const CHECK_LUA = `${GROWTH_LUA}
local id, options = ARGV[1], cjson.decode(ARGV[2])
local growth, targets = options.growth, options.targets
local room, reserve = math.huge, 0
open()
local info = redis.call("HGET", claims, id)
if info then
  if options.hasDead then expect(errors, reasons) end
  if group then expect(queue) end
  for i, target in ipairs(targets) do
    target.key = KEYS[more_keys + i]
    types[target.key] = target.later and "zset" or target.field and "stream" or types[target.key]
    expect(target.key)
  end
  if growth.net > 0 or options.hasDead then
    room, reserve = read_room()
    expect_room(growth, targets, room, reserve)
  end
end
`

// Other tools pop dead letters and leave their reasons. Pruning costs a pass over the list, so it waits until most
// reasons are strays.
const prepareScript = script<1 | null>(`${CHECK_LUA}
if not (info and options.hasDead) then return false end
local length = redis.call("LLEN", errors)
return redis.call("HLEN", reasons) > (length > 0 and 4 * length + 1000 or 0)
`)

const acknowledgeScript = script<readonly [applied: 0 | 1, beganToOmitReasons?: 0 | 1]>(`
${STREAM_LUA}${SCHEDULED_LUA}${CHECK_LUA}${REASONS_LUA}${DELAYED_LUA}${CLAIM_LUA}${LINES_LUA}${CLOSE_LUA}
begin_writing()
if not info then return { 0 } end
info = cjson.decode(info)
local dead, again = cjson.decode(ARGV[3]), cjson.decode(ARGV[4])

-- Dead letters come from Redis's own copy of the records, so they are byte for byte what was pushed.
local taken = #dead + #again > 0 and cmsgpack.unpack(redis.call("HGET", records, id))
local began_to_omit = 0
if #dead > 0 then
  local keep_reason, has_omitted = reason_keeper(room, reserve, growth.net), false
  for _, letter in ipairs(dead) do
    local bytes = taken[letter[1] + 1]
    redis.call("LPUSH", errors, bytes)
    if not keep_reason(redis.sha1hex(bytes), letter[2], letter[3]) then has_omitted = true end
  end
  -- The workers say so once an hour, between them.
  if has_omitted and math.abs(now - total("omitted_at")) > 3600000 then
    redis.call("HSET", meta, "omitted_at", string.format("%.0f", now))
    began_to_omit = 1
  end
end

local ids = release_entries(id, info, options.trim)

local digests, behind = {}, 0
if #again > 0 then
  local time, serial_at = delay_time(), serial_reader(id, info)
  for _, it in ipairs(again) do
    local history = string.format("%d %.0f %s", it.failures, it.firstFailedAt, ids[it.index + 1] or "-")
    local entry = serial_at(it.index) .. " " .. history .. " " .. taken[it.index + 1]
    if it.line then
      join_line(it.line, place_of(info, it.index), not it.behind and time + it.delayMs, entry)
      digests[it.line], behind = true, behind + (it.behind and 1 or 0)
    else
      redis.call("ZADD", delayed, time + it.delayMs, entry)
    end
  end
  -- Those that have not run will be paid for again.
  if behind > 0 and options.rateLimit then
    redis.call("HSET", meta, "paid", string.format("%.3f", total("paid") - behind * 1000 / options.rateLimit))
  end
  if growth.net > 0 and room - allocated(growth.net) < reserve then redis.call("HSET", meta, "crowded", 1) end
end

-- The other arguments are the emits: which of the targets, and a bundle.
for i = 5, #ARGV, 2 do
  local target = targets[tonumber(ARGV[i])]
  if target.later then schedule_bundle(target.key, ARGV[i + 1]) else push_bundle(target, ARGV[i + 1]) end
end

close_claim(id, info, #dead, #again, behind, digests)
return { 1, began_to_omit }
`)

/**
 * Applies a whole claim's outcome and deletes the claim, in one step. False if the claim was gone already. It fails
 * while Redis has no room for the outcome. A target that is not `configured` is a list, and gets LPUSH.
 */
export const acknowledge: (
  redis: Redis,
  queue: QueueConfig,
  claim: Pick<Claim, "id" | "records" | "histories">,
  outcome: Outcome,
  configured: ReadonlyArray<QueueRef>
) => Effect.Effect<boolean, RedisError> = Effect.fnUntraced(function* (redis, queue, claim, outcome, configured) {
  const emits = groupEmits(outcome, queue, configured)
  const near = emits.filter((it) => isNear(redis, queue, it))
  const far = emits.filter((it) => !isNear(redis, queue, it))
  const growth = growthOf(queue, claim, outcome)
  const net = near.reduce((sum, { bytes }) => sum + bytes, growth.net)
  const hasDead = outcome.deadLetters.length > 0
  const targets = near.map(({ target, later, drained }) => ({
    field: target.source === "stream" && target.field,
    pushedBy: target.pushedBy,
    later,
    drained
  }))
  const options = JSON.stringify({
    trim: queue.trim,
    rateLimit: queue.rateLimit,
    hasDead,
    growth: { ...growth, net },
    targets
  })
  const keys = near.map((it) => keyOf(redis, it))

  if (hasDead || net > ASK_FIRST_BYTES) {
    const hasStrays = yield* prepareScript(redis, queue, [claim.id, options], keys)
    if (hasStrays) yield* pruneReasons(redis, queue)
  }
  yield* sendFar(redis, queue, claim.id, far, net)
  const args = [
    claim.id,
    options,
    deadLettersAsJson(outcome),
    JSON.stringify(outcome.redeliveries.map(fromNow)),
    ...near.flatMap(({ records }, i) => bundle(records).flatMap((bytes) => [i + 1, bytes]))
  ]
  const [applied, beganToOmitReasons] = yield* acknowledgeScript(redis, queue, args, keys)
  if (beganToOmitReasons) yield* Effect.logWarning(OMITTING_REASONS)
  yield* releaseFar(redis, claim.id, far)
  for (const { target, later } of emits) if (later) alarmOf(redis, target.name).ring()
  return applied === 1
})

const OMITTING_REASONS =
  "Redis is short of room under its maxmemory, so some dead letters are kept without their reasons. " +
  "Raise maxmemory, or replay or drop dead letters"

/** A redelivery is due from its failure. Redis's clock drops part of a millisecond, which must not make it early. */
const fromNow = ({ failedAtMs, ...redelivery }: Redelivery): Redelivery => {
  const passedMs = failedAtMs === undefined ? 0 : Math.max(0, Math.floor(performance.now() - failedAtMs) - 1)
  return { ...redelivery, delayMs: Math.max(0, redelivery.delayMs - passedMs) }
}

/** Each as its index, its reason, and whether that is the claim's first of its kind. */
const deadLettersAsJson = ({ deadLetters }: Outcome): string => {
  const kinds = new Set<string>()
  const isFirst = (kind: string): boolean => kinds.size < kinds.add(kind).size
  return JSON.stringify(
    deadLetters.map(({ index, reason }) => [index, JSON.stringify(reason), isFirst(reason.sqlstate ?? reason.kind)])
  )
}
