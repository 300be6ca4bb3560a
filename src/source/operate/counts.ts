import * as Effect from "effect/Effect"
import type { Redis, RedisError } from "../../redis/connection.ts"
import type { QueueRef } from "../../redis/keys.ts"
import { script } from "../../redis/script.ts"
import { SCHEDULED_LUA } from "../scheduled.ts"
import { STREAM_LUA } from "../stream.ts"

/** Where a queue's records are, as of one moment. */
export interface Counts {
  readonly waiting: number
  readonly inFlight: number
  /** Waiting for their redelivery. */
  readonly delayed: number
  /** Some scheduled records have come due, and no worker has moved them into the queue yet. */
  readonly hasDue: boolean
  /** Acknowledged since Redis first saw the queue, by outcome. */
  readonly totals: { readonly stored: number; readonly dead: number; readonly redelivered: number }
}

/** Lua that counts the records that wait, and those in all claims. */
export const COUNT_LUA = `${STREAM_LUA}
local function count_waiting()
  return group and count_unread() or redis.call("LLEN", queue)
end

local function in_flight()
  local count = 0
  for _, info in ipairs(redis.call("HVALS", claims)) do count = count + cjson.decode(info).count end
  return count
end
`

const countsScript = script<Buffer>(`${COUNT_LUA}${SCHEDULED_LUA}
open()
expect(queue, scheduled)
return cjson.encode({
  waiting = count_waiting() + total("behind"),
  inFlight = in_flight(),
  delayed = count_set_aside() - total("behind"),
  hasDue = next_scheduled() <= now,
  totals = { stored = total("stored"), dead = total("dead"), redelivered = total("redelivered") }
})
`)

export const readCounts = (redis: Redis, queue: QueueRef): Effect.Effect<Counts, RedisError> =>
  Effect.map(countsScript(redis, queue, []), (json): Counts => JSON.parse(String(json)))
