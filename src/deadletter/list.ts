/** Lua that opens `errors-<queue>`. It sets `length`, and `dead`, the count of all that workers and rotations have pushed. */
export const LIST_LUA: string = `
expect_format()
expect(errors, reasons)
local length, rotated = redis.call("LLEN", errors), total("rotated")
local dead = total("dead") + rotated

-- Up to so many dead letters after the oldest "passed", oldest first: few enough that other clients do not wait long.
-- Their sizes are unknown until read, and each read walks the list, so the steps grow while the records are small.
local function read_letters(passed, count)
  local page, size, step, max_size = {}, 0, 16, 4 * 2 ^ 20
  count = math.min(count, length - passed, 1000)
  while #page < count and size < max_size do
    local from = passed + #page
    local some = redis.call("LRANGE", errors, -(from + math.min(step, count - #page)), -(from + 1))
    for i = #some, 1, -1 do
      page[#page + 1] = some[i]
      size = size + #some[i]
    end
    step = math.min(step * 4, 256, 1 + math.floor((max_size - size) * #page / (size + 1)))
  end
  return page
end

-- One line for each digest, empty where there is no reason. A reply of many small parts is far slower to parse.
local function reason_lines(digests)
  local found = #digests > 0 and redis.call("HMGET", reasons, unpack(digests)) or {}
  for i, reason in ipairs(found) do
    found[i] = reason and string.find(reason, "\\n", 1, true) and string.gsub(reason, "\\n", " ") or reason or ""
  end
  return table.concat(found, "\\n")
end
`
