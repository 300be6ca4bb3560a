/** The rate covers this many whole seconds, and the one under way. A slow claim takes about four. */
const WINDOW_SECONDS = 5

/** Lua for a ring of counters in `meta`, one a second. Each holds `<second> <records>`, so an old one is told apart. */
export const RATE_LUA: string = `
local second = tonumber(clock[1])
local function rate_field(at) return "rate:" .. at % ${WINDOW_SECONDS + 1} end

local function finished_in(at)
  local stamp, count = string.match(redis.call("HGET", meta, rate_field(at)) or "", "^(%d+) (%d+)$")
  return tonumber(stamp) == at and tonumber(count) or 0
end

local function add_to_rate(count)
  redis.call("HSET", meta, rate_field(second), string.format("%.0f %.0f", second, finished_in(second) + count))
end

local function read_rate()
  local count = 0
  for at = second - ${WINDOW_SECONDS}, second do count = count + finished_in(at) end
  return count / (${WINDOW_SECONDS} + clock[2] / 1000000)
end
`
