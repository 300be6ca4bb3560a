import { randomBytes } from "node:crypto"
import * as Effect from "effect/Effect"
import type { Redis, RedisError } from "../redis/connection.ts"
import type { QueueRef } from "../redis/keys.ts"
import { script } from "../redis/script.ts"

/** Announcements are most of what idle queues cost, so a worker of many makes them less often. */
const announceMsAmong = (queues: number): number => Math.min(Math.max(10_000, queues * 40), 20_000)

/** Longer than the longest time between announcements. Workers of every release must agree on it. */
const STALE_MS = 25_000

/** What stops an actor: an outage of a server, or something about its queue that needs mending. */
export interface Obstacle {
  readonly state: "held" | "waiting for PostgreSQL" | "waiting for Redis"
  readonly cause: string
}

/** What an actor says of itself and its worker. */
export interface Announcement {
  /** The same for all actors of one worker. Containers may share a host name and a pid. */
  readonly id: string
  /** Such as `worker-1`, or `embedded` under `Processor.layer`. */
  readonly name: string
  readonly host: string
  readonly pid: number
  /** Of its process. */
  readonly uptimeSeconds: number
  /** What stops it on this queue, if anything. */
  readonly obstacle: Obstacle | null
}

/** One actor's entry among a queue's workers. `conflicts` is all that it has met so far, so a call can be repeated. */
export interface Presence {
  /** An actor announces itself at least this often. */
  readonly everyMs: number
  readonly announce: (announcement: Announcement, conflicts: number) => Effect.Effect<void, RedisError>
  readonly withdraw: (conflicts: number) => Effect.Effect<void, RedisError>
}

/** Lua that reads an entry of `workers`. It gives nothing for a stale one. */
export const ENTRY_LUA: string = `
local function read_entry(entry)
  local at, conflicts, json = string.match(entry or "", "^(%d+) (%d+) (.*)$")
  if at and math.abs(now - at) < ${STALE_MS} then return now - at, tonumber(conflicts), json end
end
`

const presenceScript = script<null>(`${ENTRY_LUA}
local actor, json, conflicts, confirmed = ARGV[1], ARGV[2], tonumber(ARGV[3]), tonumber(ARGV[4])
expect(workers)
open_for_writing()

-- The entry knows of a call whose reply was lost, and the caller of those whose entry has gone stale.
local _, counted = read_entry(redis.call("HGET", workers, actor))
local uncounted = conflicts - math.max(counted or 0, confirmed)
if uncounted > 0 then redis.call("HINCRBY", meta, "conflicts", uncounted) end

local entries = redis.call("HGETALL", workers)
for i = 1, #entries, 2 do
  if not read_entry(entries[i + 1]) then redis.call("HDEL", workers, entries[i]) end
end

if json == "" then
  redis.call("HDEL", workers, actor)
else
  redis.call("HSET", workers, actor, string.format("%.0f %d ", now, conflicts) .. json)
  -- If all workers are killed, nobody is left to clean up.
  redis.call("PEXPIRE", workers, ${STALE_MS})
end
`)

export const makePresence = (redis: Redis, queue: QueueRef, queues = 1): Presence => {
  const actor = randomBytes(9).toString("base64url")
  let confirmed = 0
  const send = (json: string, conflicts: number): Effect.Effect<void, RedisError> =>
    Effect.gen(function* () {
      yield* presenceScript(redis, queue, [actor, json, conflicts, confirmed])
      confirmed = conflicts
    })
  return {
    everyMs: announceMsAmong(queues),
    announce: (announcement, conflicts) => send(JSON.stringify(announcement), conflicts),
    withdraw: (conflicts) => send("", conflicts)
  }
}
