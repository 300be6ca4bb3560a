import { type Script, script } from "../redis/script.ts"
import { STREAM_LUA } from "./stream.ts"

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

/** Arguments: the holder, and JSON with the `options` that the script reads. */
export const claimScript: Script<readonly [lost: number, reply: ClaimReply]> = script(`${STREAM_LUA}
local holder, options = ARGV[1], cjson.decode(ARGV[2])
open_for_writing()
redis.call("HSETNX", meta, "origin", holder)

local lost = 0

local function grant(id, info, packed)
  info.holder = holder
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

if redis.call("HEXISTS", meta, "paused") == 1 then return blocked(500) end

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

local function read_due(skip, count)
  local chunk = redis.call("ZRANGEBYSCORE", delayed, "-inf", now, "LIMIT", skip, count)
  return chunk, 1, #chunk, 1
end

expect(queue)
local due = tonumber(redis.call("ZRANGE", delayed, 0, 0, "WITHSCORES")[2] or math.huge)
local last_read, waiting
if group then last_read, waiting, lost = open_stream() else waiting = redis.call("EXISTS", queue) == 1 end
if due > now and not waiting then
  -- A claim that another worker makes before our read blocks goes unseen, but cannot expire within a lease.
  local wait = expires and math.min(options.maxWaitMs, expires - now) or options.leaseMs
  -- Nor does a replay wake the reader of a stream.
  if group then wait = math.min(wait, 3000) end
  -- Other groups may have moved on since our last acknowledgement.
  if group and options.trim then trim_stream() end
  return { lost, { 0, math.min(wait, due - now), 0, last_read } }
end

-- A token bucket on Redis's clock. "paid" is the time up to which the rate has been used.
local paid
if options.rateLimit then
  local cost = 1000 / options.rateLimit
  paid = math.max(tonumber(redis.call("HGET", meta, "paid") or 0), now - math.max(200, cost + 20))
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
info.count = #taken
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

-- The clock keeps the id new if this call is repeated after its claim is gone, even on a Redis that forgot writes.
local id = string.format("%s%06d-%s", clock[1], clock[2], holder)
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
