import type * as Effect from "effect/Effect"
import type { QueueConfig } from "../../config/config.ts"
import type { Redis, RedisError } from "../../redis/connection.ts"
import { script } from "../../redis/script.ts"
import { STREAM_LUA } from "../stream.ts"

const peekScript = script<ReadonlyArray<Buffer>>(`${STREAM_LUA}
local max_bytes, found = tonumber(ARGV[1]), {}
local function keep(bytes)
  if bytes and #bytes <= max_bytes then found[#found + 1] = bytes end
end
expect(queue)
if group then
  local ours = stream_groups()[group]
  local after = ours and "(" .. ours["last-delivered-id"] or "-"
  for _, entry in ipairs(redis.call("XRANGE", queue, after, "+", "COUNT", 8)) do keep(value_in(entry[2])) end
else
  -- From both ends, since bad records come in runs.
  for _, bytes in ipairs(redis.call("LRANGE", queue, 0, 3)) do keep(bytes) end
  for _, bytes in ipairs(redis.call("LRANGE", queue, -4, -1)) do keep(bytes) end
end
return found
`)

/** A few of the records that wait. They stay where they are. */
export const peekRecords = (redis: Redis, queue: QueueConfig): Effect.Effect<ReadonlyArray<Buffer>, RedisError> =>
  peekScript(redis, queue, [queue.maxRecordBytes])
