/** Roughly what Redis needs for a member of a large sorted set, with the history that we put before a record. */
export const DELAYED_OVERHEAD_BYTES = 200

/** The same for an entry of a list or a stream. */
export const ENTRY_OVERHEAD_BYTES = 8

/** The overhead of up to this many redeliveries or dead letters is let pass, so that a full Redis drains past a few. */
export const FEW = 1_000

/** Lua that reads INFO. It gives empty text where INFO is refused. */
export const INFO_LUA: string = `
local function server_info(section)
  local reply = redis.pcall("INFO", section)
  return type(reply) == "string" and reply or ""
end

local function figure(text, name) return tonumber(string.match(text, "\\n" .. name .. ":(%d+)") or "") end

local function run_id() return string.match(server_info("server"), "\\nrun_id:(%x+)") or "" end
`

/**
 * Lua that keeps a script within `maxmemory`. Redis itself stops a script only at its first write, and only once it is
 * over the limit already.
 */
export const ROOM_LUA: string = `${INFO_LUA}
-- The bytes that may be added, and how many of them to leave for work that is more urgent. Call it before any write.
local function read_room()
  local memory = server_info("memory")
  local limit = figure(memory, "maxmemory")
  if limit == 0 then return math.huge, 0 end
  -- Redis 8 counts Lua's heap as used, and earlier scripts may have left megabytes of garbage there.
  if limit and collectgarbage("count") > 512 then
    collectgarbage()
    memory = server_info("memory")
  end
  local used = figure(memory, "used_memory")
  local evicts = not string.find(memory, "policy:noeviction", 1, true) and figure(server_info("stats"), "evicted_keys") ~= 0
  if not limit or not used or evicts then
    -- A cache is always at its limit, and makes room by itself. So ask by a write that changes nothing.
    local reply = redis.pcall("ZADD", leases, "XX", 0, "")
    return type(reply) == "table" and string.find(reply.err, "OOM", 1, true) and 0 or math.huge, 0
  end
  used = used - (figure(memory, "mem_not_counted_for_evict") or 0)
  -- The arguments go when the script ends.
  for _, argument in ipairs(ARGV) do used = used - #argument end
  local reserve = math.min(limit / 5, 32 * 2 ^ 20)
  -- A little stays free for the clients' buffers.
  return limit - used - reserve / 8, reserve
end

-- The allocator rounds sizes up, by as much as a quarter.
local function allocated(bytes) return bytes * 1.25 end

local function refuse_full(what, fix)
  refuse("Redis has no room under its maxmemory for " .. what .. ". Raise maxmemory, or " .. fix)
end
`
