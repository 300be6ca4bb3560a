/** Lua that opens `errors-<queue>`. It sets `length`, and `dead`, the workers' count of their pushes. */
export const LIST_LUA: string = `
expect_format()
expect(errors, reasons)
local length, dead = redis.call("LLEN", errors), total("dead")

-- One line for each digest, empty where there is no reason. A reply of many small parts is far slower to parse.
local function reason_lines(digests)
  local found = #digests > 0 and redis.call("HMGET", reasons, unpack(digests)) or {}
  for i, reason in ipairs(found) do
    found[i] = reason and string.find(reason, "\\n", 1, true) and string.gsub(reason, "\\n", " ") or reason or ""
  end
  return table.concat(found, "\\n")
end
`
