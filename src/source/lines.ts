import * as Effect from "effect/Effect"
import type { Claim } from "../record/claim.ts"
import type { Redis, RedisError } from "../redis/connection.ts"
import type { QueueRef } from "../redis/keys.ts"
import { script } from "../redis/script.ts"

/** In place of the digest of a record that has no key. */
const NO_KEY = "-".repeat(16)

/**
 * Lua that keeps the order of each `key`.
 *
 * A record gets a place, a rising number, when it is first claimed. Its tag is its key's digest and that place, of 16
 * characters each. It may run once no earlier place of its key is in a claim or in `lines`, and waits in `lines` until
 * then. A claim has its tags in `keys`, or else only its first `place`: it is then the only one that took new records.
 */
export const LINES_LUA: string = `
local function tag_of(digest, place) return string.format("%s%016.0f", digest, place) end
local function digest_in(tag) return string.sub(tag, 1, 16) end
local function place_in(tag) return tonumber(string.sub(tag, 17, 32)) end
local function due_in(member) return tonumber(string.match(member, "^%d+", 34)) end

local function take_places(count) return redis.call("HINCRBY", meta, "places", count) - count end

local function place_of(info, index)
  if info.keys then return place_in(string.sub(info.keys, index * 33 + 1, index * 33 + 32)) end
  -- A worker whose handler has no key may have made the claim.
  info.place = info.place or take_places(info.count)
  return info.place + index
end

local function read_line(digest, skip, count)
  return redis.call("ZRANGE", lines, "[" .. digest, "(" .. digest .. ":", "BYLEX", "LIMIT", skip, count)
end

-- For each key, the earliest place that is in any claim but this one.
local function earliest_claimed(own_id)
  local earliest, all = {}, redis.call("HGETALL", claims)
  for i = 1, #all, 2 do
    local tags = all[i] ~= own_id and cjson.decode(all[i + 1]).keys or ""
    for at = 1, #tags, 33 do
      local digest, place = string.sub(tags, at, at + 15), tonumber(string.sub(tags, at + 16, at + 31))
      if place < (earliest[digest] or math.huge) then earliest[digest] = place end
    end
  end
  return earliest
end

-- A record that has not failed has no time to wait for, and counts as waiting.
local function join_line(digest, place, due, entry)
  redis.call("ZADD", lines, 0, string.format("%s %.0f ", tag_of(digest, place), due or 0) .. entry)
  if not due then redis.call("HINCRBY", meta, "behind", 1) end
end

-- Lets the first record in each of these keys' lines be claimed, unless an earlier one is in a claim.
local function free_heads(digests, time)
  local earliest
  for digest in pairs(digests) do
    local first = read_line(digest, 0, 1)[1]
    if first then
      earliest = earliest or earliest_claimed()
      if place_in(first) < (earliest[digest] or math.huge) then
        redis.call("ZADD", heads, "NX", due_in(first) > 0 and due_in(first) or time, digest)
      end
    end
  end
end

-- With no claim, every line has a head, unless a worker that knows no lines has acknowledged the record before it.
local function mend_heads(time)
  local digests, from = {}, "-"
  for _ = 1, 1000 do
    local first = redis.call("ZRANGE", lines, from, "+", "BYLEX", "LIMIT", 0, 1)[1]
    if not first then break end
    digests[digest_in(first)], from = true, "(" .. digest_in(first) .. ":"
  end
  free_heads(digests, time)
end

-- Reads from the lines whose heads are due: one record of each, or several if they will run one after another. Those
-- behind a record that has failed stay, since it may well fail again.
local function line_reader(time, max_records, takes_several)
  local due = redis.call("ZRANGEBYSCORE", heads, "-inf", time, "LIMIT", 0, max_records)
  local share, at, read = takes_several and math.floor(max_records / #due) or 1, 1, 0
  return function(_, count)
    local chunk = {}
    while due[at] and #chunk < count do
      local wanted = read == 0 and 1 or math.min(count - #chunk, share - read)
      local page = read_line(due[at], read, wanted)
      for _, member in ipairs(page) do chunk[#chunk + 1] = member end
      read = read + #page
      if read == 0 then redis.call("ZREM", heads, due[at]) end
      if #page < wanted or read == share or due_in(page[1]) > 0 then at, read = at + 1, 0 end
    end
    return chunk, 1, #chunk, 1
  end
end

-- Takes these members out of their lines, leaves each as an entry of "delayed", and gives their tags.
local function leave_lines(members)
  local tags, behind = {}, 0
  for i, member in ipairs(members) do
    redis.call("ZREM", lines, member)
    redis.call("ZREM", heads, digest_in(member))
    if due_in(member) == 0 then behind = behind + 1 end
    tags[i], members[i] = string.sub(member, 1, 32), string.sub(member, string.find(member, " ", 34, true) + 1)
  end
  if behind > 0 then redis.call("HINCRBY", meta, "behind", -behind) end
  return table.concat(tags, " ")
end
`

/** The digests in a claim's `keys`. */
export const readDigests = (tags: string): ReadonlyArray<string | undefined> =>
  tags.split(" ").map((tag) => (tag.startsWith(NO_KEY) ? undefined : tag.slice(0, 16)))

/** Arguments: the claim's id, the holder, the first record's index, the digests from there on, and whether to keep them. */
const admitScript = script<ReadonlyArray<number> | null>(`${LINES_LUA}
local id, first, digests, keeps = ARGV[1], tonumber(ARGV[3]), ARGV[4], ARGV[5] == "keep"
open_for_writing()
if redis.call("HGET", holders, ARGV[2]) ~= id then return false end
local info = cjson.decode(redis.call("HGET", claims, id))
local earliest, has_lines, looked = earliest_claimed(id), redis.call("EXISTS", lines) == 1, {}
local tags, behind = {}, {}
for i = 1, #digests / 16 do
  local digest, place = string.sub(digests, i * 16 - 15, i * 16), place_of(info, first + i - 1)
  if has_lines and not looked[digest] then
    local waiting = read_line(digest, 0, 1)[1]
    if waiting then earliest[digest] = math.min(earliest[digest] or math.huge, place_in(waiting)) end
    looked[digest] = true
  end
  if digest ~= "${NO_KEY}" and (earliest[digest] or math.huge) < place then behind[#behind + 1] = first + i - 1 end
  if keeps then tags[i] = tag_of(digest, place) end
end
if keeps and #tags == info.count then info.keys = info.keys or table.concat(tags, " ") end
redis.call("HSET", claims, id, cjson.encode(info))
return behind
`)

/** The keys' digests of some of a claim's records, from the index `first` on. */
export interface Keys {
  readonly first: number
  readonly digests: ReadonlyArray<string | undefined>
  /** Other claims will run beside this one. None is made until it has told Redis all its keys. */
  readonly sideBySide: boolean
}

export const admitRecords = (
  redis: Redis,
  queue: QueueRef,
  claim: Claim,
  { first, digests, sideBySide }: Keys
): Effect.Effect<ReadonlyArray<number> | undefined, RedisError> => {
  const text = Array.from(digests, (digest) => digest ?? NO_KEY).join("")
  const reply = admitScript(redis, queue, [claim.id, claim.holder, first, text, sideBySide ? "keep" : ""])
  return Effect.map(reply, (behind) => behind ?? undefined)
}
