import { ROOM_LUA } from "../redis/room.ts"
import { type Script, script } from "../redis/script.ts"
import { AGE_LUA } from "./age.ts"
import { CLOSE_LUA } from "./close.ts"
import { DELAYED_LUA } from "./delayed.ts"
import { SCHEDULED_LUA } from "./scheduled.ts"
import { TAKE_LUA } from "./take.ts"

export type IdleReply = readonly [claimed: 0, waitMs: number, blocked: 0 | 1, lastRead?: Buffer]

export type ClaimReply =
  | IdleReply
  | readonly [claimed: 1, id: Buffer, origin: Buffer, info: Buffer, records: Buffer, ids: Buffer, left?: IdleReply]

/** What the `claims` hash holds for a claim. */
export interface ClaimInfo {
  readonly inherited: boolean
  readonly takeovers: number
  readonly rejects?: ReadonlyArray<readonly [index: number, why: string]>
  /** For redeliveries: `<failures> <first failure>` of each record. */
  readonly histories?: ReadonlyArray<string>
  /** These two have a word for each record. `LINES_LUA` explains `keys`. */
  readonly serials?: string
  readonly keys?: string
  readonly mayBeBehind?: boolean
}

/** Lua for what Redis keeps of a claim. */
export const CLAIM_LUA: string = `
-- The clock keeps an id new if a call is repeated after its claim is gone, even on a Redis that forgot writes.
local function claim_id(holder) return string.format("%s%06d-%s", clock[1], clock[2], holder) end

local function info_of(id) return cjson.decode(redis.call("HGET", claims, id)) end

local function words(text)
  local list = {}
  for word in string.gmatch(text, "%S+") do list[#list + 1] = word end
  return list
end

-- As serialOf, for the claim in which a record first was.
local function serial_reader(id, info)
  local serials = info.serials and words(info.serials)
  return function(index) return serials and serials[index + 1] or string.format("%s:%09d", id, index) end
end

local function delete_claim(id, holder)
  if holder then redis.call("HDEL", holders, holder) end
  redis.call("HDEL", claims, id)
  redis.call("HDEL", records, id, id .. ":ids")
  redis.call("ZREM", leases, id)
end
`

/**
 * Arguments: the holder, the most records, and JSON with the `options` that the script reads. A fourth is the id of a claim
 * whose records are all stored, which is acknowledged first.
 */
export const claimScript: Script<readonly [lost: number, acknowledged: 0 | 1, reply: ClaimReply]> = script(`
${AGE_LUA}${CLAIM_LUA}${ROOM_LUA}${DELAYED_LUA}${SCHEDULED_LUA}
local holder, options = ARGV[1], cjson.decode(ARGV[3])
options.maxRecords = tonumber(ARGV[2])
${TAKE_LUA}${CLOSE_LUA}
open_for_writing()
redis.call("HSETNX", meta, "origin", holder)

local lost, acknowledged = 0, 0
local function reply(found) return { lost, acknowledged, found } end

local stored = ARGV[4] and redis.call("HGET", claims, ARGV[4])
if stored then
  if group then expect(queue) end
  stored, acknowledged = cjson.decode(stored), 1
  release_entries(ARGV[4], stored, options.trim)
  close_claim(ARGV[4], stored, 0, 0, 0, {})
end

local function grant(id, info, packed, left)
  info.holder, info.leaseMs = holder, options.leaseMs
  -- A new claim from the lines has only records whose turn it is.
  if (options.keyed or info.keys) and (info.inherited or not info.keys) then
    info.mayBeBehind = not options.ordered or redis.call("EXISTS", lines) == 1 or redis.call("HLEN", claims) > (info.inherited and 1 or 0)
  end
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
  local ids = group and redis.call("HGET", records, id .. ":ids") or ""
  return reply({ 1, id, redis.call("HGET", meta, "origin"), json, packed, ids, left })
end

local function blocked(ms)
  return reply({ 0, math.min(math.ceil(ms), options.maxWaitMs), 1 })
end

-- A repeated call, whose first reply was lost.
local held = redis.call("HGET", holders, holder)
if held then return grant(held, info_of(held)) end

local since = mark_list()
if redis.call("HEXISTS", meta, "paused") == 1 then return reply({ 0, math.max(500, math.ceil(options.pollMs / 6)), 1 }) end

-- A lease with more than its whole length to run was given before the clock stepped back.
for _, id in ipairs(redis.call("ZRANGEBYSCORE", leases, now + options.leaseMs + 1000, "+inf")) do
  redis.call("ZADD", leases, "LT", now + (info_of(id).leaseMs or options.leaseMs), id)
end

-- When the first redelivery and the first line are due, by the clock. Their own scores are "skew" ahead of that.
local due, head, skew = first_score(delayed), first_score(heads), 0
if head == math.huge and redis.call("EXISTS", lines) == 1 and redis.call("EXISTS", claims) == 0 then
  mend_heads(delay_time())
  head = first_score(heads)
end
if math.min(due, head) < math.huge then skew = delay_time() - now end
due, head = due - skew, head - skew

-- How many claims in a row have been of those two kinds. They take turns with the others, so that none holds up the rest.
local streak = total("streak")

local expires, passes_rest
while true do
  local oldest = redis.call("ZRANGE", leases, 0, 0, "WITHSCORES")
  expires = oldest[1] and tonumber(oldest[2])
  if not expires or expires > now then break end
  local id, info = oldest[1], info_of(oldest[1])
  if not (info.after and redis.call("HEXISTS", claims, info.after) == 1) then
    local may_pass = options.keyed and head or not options.ordered and due or math.huge
    passes_rest = info.after and not info.holder and streak == 0 and may_pass <= now
    if passes_rest then break end
    if info.holder then
      redis.call("HDEL", holders, info.holder)
      info.takeovers = info.takeovers + 1
    end
    if streak > 0 then redis.call("HDEL", meta, "streak") end
    info.inherited = true
    return grant(id, info)
  end
  -- The rest of a split claim, whose first part is not acknowledged yet.
  redis.call("ZADD", leases, now + options.leaseMs, id)
end

if passes_rest then
  if options.keyed then due = math.huge end
elseif options.ordered and expires then
  return blocked(math.min(250, expires - now))
elseif options.keyed and expires then
  -- A claim's holder tells its keys within moments, unless it has died.
  local all = redis.call("HGETALL", claims)
  for i = 1, #all, 2 do
    local age = now - tonumber(string.match(all[i], "^%d+")) / 1000
    if not cjson.decode(all[i + 1]).keys then return blocked(math.max(2, math.min(250, age))) end
  end
end

expect(queue, scheduled)
local scheduled_at, next_due = math.huge, math.min(due, head)
if redis.call("EXISTS", scheduled) == 1 then
  redis.call("HSET", meta, "schedules", 1)
  scheduled_at = release_scheduled()
end
local last_read, waiting
if group then last_read, waiting, lost = open_stream() else waiting = redis.call("EXISTS", queue) == 1 end
if waiting and is_crowded() then
  -- The records that the lines wait for are in claims.
  if next_due > now and expires and redis.call("EXISTS", lines) == 1 then return blocked(math.min(250, next_due - now)) end
  if next_due > now then refuse_full("more redeliveries", "wait until those that it has are done") end
  waiting = false
end
local function idle(wait, last_id)
  return { 0, math.min(wait, next_due - now, math.max(0, scheduled_at - now)), 0, last_id }
end

if next_due > now and not waiting then
  local wait = total("schedules") > 0 and options.pollMs or options.idleMs
  if expires then wait = math.min(options.maxWaitMs, expires - now) end
  -- Other groups may have moved on since our last acknowledgement.
  if group and options.trim then trim_stream() end
  return reply(idle(wait, last_read))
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

-- Of four turns the lines get up to three, since it takes a claim for each record of a key that is prepared.
local taken, ids, info
local fieldless, turn = {}, streak % 4
if due <= now and (turn == 0 or head > now and not waiting) then
  taken, ids, info = take_redeliveries(now + skew)
  info.since = due
elseif head <= now and (turn < 3 or not waiting) then
  taken, ids, info = take_from_lines(now + skew, options.keyed and options.ordered and not expires)
  if #taken == 0 then return blocked(1) end
  info.since = head
else
  if group then taken, ids, info = take_from_stream(last_read, fieldless) else taken, ids, info = take_from_list() end
  info.since = since
end
if info.histories then redis.call("HINCRBY", meta, "streak", 1) elseif streak > 0 then redis.call("HDEL", meta, "streak") end
info.inherited, info.takeovers, info.count = false, 0, #taken
if options.keyed and not info.keys then info.place = take_places(#taken) end

local rejects = {}
for i, bytes in ipairs(taken) do
  if fieldless[i] then
    table.insert(rejects, { i - 1, 'the stream entry has no field "' .. field .. '". To read whole entries, set field to * in quotes' })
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

-- What the next call would say if that was all, which saves a waiting lane that call.
local took_all = next_due > now
if took_all and group then took_all = not id_after(ids[#ids]) elseif took_all then took_all = redis.call("EXISTS", queue) == 0 end
local wait = math.min(options.maxWaitMs, options.leaseMs, (expires or math.huge) - now)
return grant(id, info, packed, took_all and idle(wait, ids[#ids]) or nil)
`)
