import * as Effect from "effect/Effect"
import type { Redis } from "ioredis"
import type { RedisError } from "./connection.ts"
import { queueKeys } from "./keys.ts"
import { script } from "./script.ts"

/** Where a queue's records are, as of one moment. */
export interface Counts {
  readonly waiting: number
  readonly inFlight: number
  /** Waiting for their redelivery. */
  readonly delayed: number
  /** Acknowledged since Redis first saw the queue, by outcome. */
  readonly totals: { readonly stored: number; readonly dead: number; readonly redelivered: number }
}

/** Lua that counts the records in all claims. */
export const IN_FLIGHT_LUA = `
local function in_flight()
  local count = 0
  for _, info in ipairs(redis.call("HVALS", claims)) do count = count + cjson.decode(info).count end
  return count
end
`

const countsScript = script<Buffer>(`${IN_FLIGHT_LUA}
open()
expect(queue)
local function total(name) return tonumber(redis.call("HGET", meta, name) or 0) end
return cjson.encode({
  waiting = redis.call("LLEN", queue),
  inFlight = in_flight(),
  delayed = redis.call("ZCARD", delayed),
  totals = { stored = total("stored"), dead = total("dead"), redelivered = total("redelivered") }
})
`)

export const readCounts = (redis: Redis, queue: string): Effect.Effect<Counts, RedisError> =>
  Effect.map(countsScript(redis, queueKeys(queue), []), (json): Counts => JSON.parse(String(json)))
