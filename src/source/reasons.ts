/** Roughly what Redis needs for a field of a large hash, with its digest. */
const OVERHEAD_BYTES = 130

/** Kept however full Redis is. */
const ALWAYS_KEPT = 20

/**
 * Lua that stores dead letters' reasons while there is room. A reason may be far larger than its record, so a queue's
 * reasons may take half of what would be free without them, and whatever their own acknowledgement frees.
 */
export const REASONS_LUA: string = `
-- Gives a function that takes a digest and a reason, and says whether it stored them.
local function reason_keeper(room, reserve, net)
  local count, allowance = redis.call("HLEN", reasons), nil
  return function(digest, json, is_first_of_kind)
    local cost = allocated(#json) + ${OVERHEAD_BYTES}
    allowance = allowance or math.max(0, -net) + math.max(0, room - allocated(math.max(0, net)) - count * cost) / 2
    -- A flood of one kind must not leave a rare failure unexplained.
    local is_wanted = count < ${ALWAYS_KEPT} or is_first_of_kind and room > reserve / 4
    if cost > allowance and not is_wanted and redis.call("HEXISTS", reasons, digest) == 0 then return false end
    if redis.call("HSET", reasons, digest, json) == 1 then count, allowance = count + 1, allowance - cost end
    return true
  end
end
`
