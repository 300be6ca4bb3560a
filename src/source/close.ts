import { RATE_LUA } from "./rate.ts"

/**
 * Lua for the part of an acknowledgement that every claim needs, whatever its outcome. It includes `RATE_LUA`, and needs
 * the Lua for claims, streams, redeliveries and lines.
 */
export const CLOSE_LUA: string = `${RATE_LUA}
-- Gives the ids of the claim's stream entries.
local function release_entries(id, info, trim)
  if not group then return {} end
  local ids = words(redis.call("HGET", records, id .. ":ids"))
  -- Redeliveries were acknowledged to the stream when they first came.
  if not info.histories then acknowledge_entries(ids, 1) end
  if trim then trim_stream() end
  return ids
end

-- Of the records that come "again", some are only "behind" their key. "digests" names the lines that they have joined.
local function close_claim(id, info, dead, again, behind, digests)
  redis.call("HINCRBY", meta, "stored", info.count - dead - again)
  redis.call("HINCRBY", meta, "redelivered", again - behind)
  redis.call("HINCRBY", meta, "dead", dead)
  add_to_rate(info.count - again)
  delete_claim(id, info.holder)

  if (info.keys or next(digests)) and redis.call("EXISTS", lines) == 1 then
    for _, tag in ipairs(words(info.keys or "")) do digests[digest_in(tag)] = true end
    free_heads(digests, delay_time())
  end

  -- The rest of a split claim is free to be taken now. A worker that knows nothing of splits may have it already.
  local rest = info.rest and redis.call("HGET", claims, info.rest)
  if rest and not cjson.decode(rest).holder then redis.call("ZADD", leases, 0, info.rest) end
end
`
