import { ROOM_LUA } from "../redis/room.ts"
import { type Script, script } from "../redis/script.ts"
import { AGE_LUA } from "./age.ts"
import { DELAYED_LUA } from "./delayed.ts"
import { SCHEDULED_LUA } from "./scheduled.ts"

export type ClaimReply =
  | readonly [claimed: 0, waitMs: number, blocked: 0 | 1, lastRead?: Buffer]
  | readonly [claimed: 1, id: Buffer, origin: Buffer, info: Buffer, records: Buffer, ids: Buffer]

/** What the `claims` hash holds for a claim. */
export interface ClaimInfo {
  readonly inherited: boolean
  readonly takeovers: number
  readonly rejects?: ReadonlyArray<readonly [index: number, why: string]>
  /** For redeliveries: `<failures> <first failure>` of each record. */
  readonly histories?: ReadonlyArray<string>
}

/** The clock keeps an id new if a call is repeated after its claim is gone, even on a Redis that forgot writes. */
export const CLAIM_ID_LUA: string = `
local function claim_id(holder) return string.format("%s%06d-%s", clock[1], clock[2], holder) end
`

/** Arguments: the holder, and JSON with the `options` that the script reads. */
export const claimScript: Script<readonly [lost: number, reply: ClaimReply]> = script(`
${AGE_LUA}${CLAIM_ID_LUA}${ROOM_LUA}${DELAYED_LUA}${SCHEDULED_LUA}
local holder, options = ARGV[1], cjson.decode(ARGV[2])
open_for_writing()
redis.call("HSETNX", meta, "origin", holder)

local lost = 0

local function grant(id, info, packed)
  info.holder, info.leaseMs = holder, options.leaseMs
  local json = cjson.encode(info)
  redis.call("HSET", claims, id, json)
  redis.call("HSET", holders, holder, id)
  redis.call("ZADD", leases, now + options.leaseMs, id)
  packed = packed or redis.call("HGET", records, id)
  -- A record of any size may have been pushed, and must not reach the worker's memory.
  if info.rejects then
    local sent = cmsgpack.unpack(packed)
    for _, reject in ipairs(info.rejects) do sent[reject[1] + 1] = "" end
    packed = cmsgpack.pack(sent)
  end
  local ids = redis.call("HGET", records, id .. ":ids") or ""
  return { lost, { 1, id, redis.call("HGET", meta, "origin"), json, packed, ids } }
end

local function blocked(ms)
  return { lost, { 0, math.min(math.ceil(ms), options.maxWaitMs), 1 } }
end

-- A repeated call, whose first reply was lost.
local held = redis.call("HGET", holders, holder)
if held then return grant(held, cjson.decode(redis.call("HGET", claims, held))) end

local since = mark_list()
if redis.call("HEXISTS", meta, "paused") == 1 then return { lost, { 0, math.max(500, math.ceil(options.idleMs / 6)), 1 } } end

local function info_of(id) return cjson.decode(redis.call("HGET", claims, id)) end

-- A lease with more than its whole length to run was given before the clock stepped back.
for _, id in ipairs(redis.call("ZRANGEBYSCORE", leases, now + options.leaseMs + 1000, "+inf")) do
  redis.call("ZADD", leases, "LT", now + (info_of(id).leaseMs or options.leaseMs), id)
end

local expires
while true do
  local oldest = redis.call("ZRANGE", leases, 0, 0, "WITHSCORES")
  expires = oldest[1] and tonumber(oldest[2])
  if not expires or expires > now then break end
  local id, info = oldest[1], info_of(oldest[1])
  if not (info.after and redis.call("HEXISTS", claims, info.after) == 1) then
    if info.holder then
      redis.call("HDEL", holders, info.holder)
      info.takeovers = info.takeovers + 1
    end
    info.inherited = true
    return grant(id, info)
  end
  -- The rest of a split claim, whose first part is not acknowledged yet.
  redis.call("ZADD", leases, now + options.leaseMs, id)
end

-- An expired claim counts too, but was taken over above.
if options.ordered and expires then return blocked(math.min(250, expires - now)) end

-- Sizes are unknown until read, so read in steps that grow while the records are small.
local function take(read)
  local taken, count, bytes, step = {}, 0, 0, 8
  while true do
    step = math.min(step, options.maxRecords - count)
    if step < 1 then return taken end
    local chunk, first, last, direction = read(count, step)
    for i = first, last, direction do
      bytes = bytes + #chunk[i]
      if count > 0 and bytes > options.maxBytes then return taken end
      count = count + 1
      taken[count] = chunk[i]
    end
    if #chunk < step then return taken end
    step = math.min(step * 4, 512, 1 + math.floor((options.maxBytes - bytes) * count / (bytes + 1)))
  end
end

local function read_waiting(skip, count)
  local chunk = redis.call("LRANGE", queue, -(skip + count), -(skip + 1))
  return chunk, #chunk, 1, -1
end

local ids, fieldless = {}, {}
local function read_entries(_, count)
  local chunk = read_stream(count, ids, fieldless)
  return chunk, 1, #chunk, 1
end

local skew = 0
local function read_due(skip, count)
  local chunk = redis.call("ZRANGEBYSCORE", delayed, "-inf", now + skew, "LIMIT", skip, count)
  return chunk, 1, #chunk, 1
end

expect(queue, scheduled)
local scheduled_at = release_scheduled()
local due = tonumber(redis.call("ZRANGE", delayed, 0, 0, "WITHSCORES")[2] or math.huge)
if due < math.huge then skew = delay_time() - now end
due = due - skew
local last_read, waiting
if group then last_read, waiting, lost = open_stream() else waiting = redis.call("EXISTS", queue) == 1 end
if waiting and due < math.huge and is_crowded() then
  if due > now then refuse_full("more redeliveries", "wait until those that it has are done") end
  waiting = false
end
if due > now and not waiting then
  local wait = expires and math.min(options.maxWaitMs, expires - now) or options.idleMs
  -- Other groups may have moved on since our last acknowledgement.
  if group and options.trim then trim_stream() end
  return { lost, { 0, math.min(wait, due - now, math.max(0, scheduled_at - now)), 0, last_read } }
end

-- A token bucket on Redis's clock. "paid" is the time up to which the rate has been used.
local paid
if options.rateLimit then
  local cost = 1000 / options.rateLimit
  paid = math.max(total("paid"), now - math.max(200, cost + 20))
  -- Nothing is paid in advance, so the clock has stepped back.
  if paid > now + 1 then
    paid = now
    redis.call("HSET", meta, "paid", string.format("%.3f", paid))
  end
  -- Wait for a twentieth of a second's worth, so that a high limit still gives batches.
  local least = math.max(1, math.min(options.maxRecords, math.floor(50 / cost)))
  local tokens = math.floor((now - paid) / cost)
  if tokens < least then return blocked(paid + least * cost - now) end
  options.maxRecords = math.min(options.maxRecords, tokens)
end

-- While there are both, redeliveries and waiting records take turns, so that neither holds up the other.
local info = { inherited = false, takeovers = 0 }
local redelivering = due <= now and (not waiting or redis.call("HINCRBY", meta, "turn", 1) % 2 == 0)
local taken = take(redelivering and read_due or group and read_entries or read_waiting)
info.count, info.since = #taken, redelivering and due or since
if redelivering then
  info.histories = {}
  for i, entry in ipairs(taken) do
    local _, last, history, entry_id = string.find(entry, "^%S+ (%d+ %d+) (%S+) ")
    info.histories[i], ids[i], taken[i] = history, entry_id, string.sub(entry, last + 1)
  end
elseif group then
  keep_entries(last_read, ids, #taken)
end

local rejects = {}
for i, bytes in ipairs(taken) do
  if fieldless[i] then
    table.insert(rejects, { i - 1, 'the stream entry has no field "' .. field .. '"' })
  elseif #bytes > options.maxRecordBytes then
    table.insert(rejects, { i - 1, "the record is larger than max_record_bytes, " .. options.maxRecordBytes })
  end
end
if #rejects > 0 then info.rejects = rejects end
if paid then redis.call("HSET", meta, "paid", string.format("%.3f", paid + #taken * 1000 / options.rateLimit)) end

local id = claim_id(holder)
local packed = cmsgpack.pack(taken)
redis.call("HSET", records, id, packed)
if group then redis.call("HSET", records, id .. ":ids", table.concat(ids, " ")) end
if redelivering then
  redis.call("ZREMRANGEBYRANK", delayed, 0, #taken - 1)
elseif not group then
  redis.call("LTRIM", queue, 0, -(#taken + 1))
end
return grant(id, info, packed)
`)
