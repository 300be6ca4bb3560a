/** Lua for a queue that is a stream, read through the consumer group `group`. */
export const STREAM_LUA: string = `
local function named(flat)
  local fields = {}
  for i = 1, #flat, 2 do fields[flat[i]] = flat[i + 1] end
  return fields
end

local function stream_groups()
  local groups = {}
  if redis.call("EXISTS", queue) == 0 then return groups end
  for _, flat in ipairs(redis.call("XINFO", "GROUPS", queue)) do
    local it = named(flat)
    groups[it.name] = it
  end
  return groups
end

local function has_entry(from, to)
  return #redis.call("XRANGE", queue, from, to, "COUNT", 1) > 0
end

-- Redis 6.2 keeps no lag, and later ones lose it after XDEL. The count then stops at 10,000.
local function count_unread()
  local ours, length = stream_groups()[group], redis.call("XLEN", queue)
  local last = ours and ours["last-delivered-id"]
  if not ours or not has_entry("-", last) then return length end
  if not has_entry("(" .. last, "+") then return 0 end
  if ours.lag then return math.max(1, math.min(ours.lag, length)) end
  return #redis.call("XRANGE", queue, "(" .. last, "+", "COUNT", 10000)
end

-- Gives the last id that the group has read, and how many entries were trimmed away before it got to them.
-- "position" counts the entries that we have read or found lost. Redis 6.2 lacks the figure to compare it with.
local function open_stream()
  if redis.call("EXISTS", queue) == 0 then return "0-0", 0 end
  local ours = stream_groups()[group]
  if not ours then
    redis.call("XGROUP", "CREATE", queue, group, 0)
    redis.call("HDEL", meta, "position")
  end
  local last, position = ours and ours["last-delivered-id"] or "0-0", tonumber(redis.call("HGET", meta, "position"))
  if position and has_entry("-", last) then return last, 0 end
  local stream = named(redis.call("XINFO", "STREAM", queue))
  local gone = (stream["entries-added"] or stream.length) - stream.length
  redis.call("HSET", meta, "position", math.max(gone, position or ours and ours["entries-read"] or 0))
  return last, math.max(0, gone - (position or gone))
end

-- Appends to ids. An entry without our field stands for itself, as JSON, and is listed in rejects.
local function read_stream(count, ids, rejects)
  local reply = redis.call("XREADGROUP", "GROUP", group, "millrace", "COUNT", count, "STREAMS", queue, ">")
  local chunk = {}
  for i, entry in ipairs(reply and reply[1][2] or {}) do
    local flat = entry[2]
    ids[#ids + 1] = entry[1]
    chunk[i] = flat[1] == field and flat[2] or named(flat)[field]
    if not chunk[i] then
      chunk[i] = '{"id":"' .. entry[1] .. '","fields":' .. cjson.encode(flat) .. "}"
      table.insert(rejects, { #ids - 1, 'the stream entry has no field "' .. field .. '"' })
    end
  end
  redis.call("HINCRBY", meta, "position", #chunk)
  return chunk
end

local function acknowledge_entries(ids)
  for from = 1, #ids, 1000 do redis.call("XACK", queue, group, unpack(ids, from, math.min(from + 999, #ids))) end
end

-- Deletes the entries that every group has read and acknowledged.
local function trim_stream()
  local least
  for name, it in pairs(stream_groups()) do
    local needed = it.pending > 0 and redis.call("XPENDING", queue, name)[2]
    local ms, sequence = string.match(needed or it["last-delivered-id"], "(%d+)-(%d+)")
    local id = { ms, tonumber(sequence) + (needed and 0 or 1) }
    local is_older = least and (#ms < #least[1] or #ms == #least[1] and (ms < least[1] or ms == least[1] and id[2] < least[2]))
    if not least or is_older then least = id end
  end
  if least then redis.call("XTRIM", queue, "MINID", string.format("%s-%.0f", least[1], least[2])) end
end
`
