import * as Effect from "effect/Effect"
import type { Redis, RedisError } from "../redis/connection.ts"
import type { QueueRef } from "../redis/keys.ts"
import { script } from "../redis/script.ts"
import { LIST_LUA } from "./list.ts"
import type { DeadLetter } from "./read.ts"
import { parseReason } from "./reason.ts"
import { REMOVE_LUA } from "./remove.ts"

/** Where we believe a dead letter is. The oldest is at 1, so pushes move none. Every script checks the digest. */
export type Place = readonly [place: number, digest: string]

const PLACE_LUA = `${LIST_LUA}
local function bytes_at(place, digest)
  local bytes = place <= length and redis.call("LRANGE", errors, -place, -place)[1]
  return bytes and redis.sha1hex(bytes) == digest and bytes
end
`

const readScript = script<[] | [Buffer, Buffer]>(`${PLACE_LUA}
local bytes = bytes_at(tonumber(ARGV[1]), ARGV[2])
return bytes and { bytes, redis.call("HGET", reasons, ARGV[2]) or "" } or {}
`)

/** Nothing, if the dead letter is not at that place. */
export const readAt = (redis: Redis, queue: QueueRef, at: Place): Effect.Effect<DeadLetter | undefined, RedisError> =>
  Effect.map(
    readScript(redis, queue, at),
    ([bytes, reason]) => bytes && { bytes, digest: at[1], reason: parseReason(String(reason)) }
  )

/** A dead letter with only the start of its bytes. */
export interface Excerpt {
  readonly digest: string
  readonly sizeBytes: number
  readonly head: Buffer
  /** As stored, or empty. */
  readonly reason: string
}

export interface Scan {
  readonly length: number
  /** The workers' count of their pushes. */
  readonly dead: number
  /** How many of the probes held, up to the first that did not. */
  readonly held: number
  /** Oldest first. Empty unless all probes held. */
  readonly excerpts: ReadonlyArray<Excerpt>
}

// Each part comes as one string: a reply of many small parts is several times slower to parse.
const scanScript = script<[number, number, number, Buffer?, Buffer?, Buffer?]>(`${PLACE_LUA}
local probes, passed, head_bytes = cjson.decode(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3])
for i, probe in ipairs(probes) do
  if not bytes_at(probe[1], probe[2]) then return { length, dead, i - 1 } end
end

-- Few enough that other clients do not wait long. Records may be large, so the steps start small.
local digests, labels, heads, size, step = {}, {}, {}, 0, 1
while passed < length and #digests < 1000 and size < 2 * 2 ^ 20 do
  local some = redis.call("LRANGE", errors, -math.min(passed + step, length), -(passed + 1))
  for i = #some, 1, -1 do
    local n, bytes = #digests + 1, some[i]
    digests[n], heads[n], size = redis.sha1hex(bytes), string.sub(bytes, 1, head_bytes), size + #bytes
    labels[n] = digests[n] .. #bytes
  end
  passed, step = passed + #some, math.min(step * 2, 32)
end
if #digests == 0 then return { length, dead, #probes } end
return { length, dead, #probes, table.concat(labels, " "), table.concat(heads), reason_lines(digests) }
`)

/** Checks that the probes are in their places and, in the same step, reads a page after the oldest `passed`. */
export const scanFrom = (
  redis: Redis,
  queue: QueueRef,
  { probes, passed, headBytes }: { probes: ReadonlyArray<Place>; passed: number; headBytes: number }
): Effect.Effect<Scan, RedisError> =>
  Effect.map(
    scanScript(redis, queue, [JSON.stringify(probes), passed, headBytes]),
    ([length, dead, held, labels, heads, joined]) => {
      if (labels === undefined || heads === undefined) return { length, dead, held, excerpts: [] }
      const reasons = String(joined).split("\n")
      let end = 0
      const excerpts = String(labels)
        .split(" ")
        .map((label, i): Excerpt => {
          const [start, sizeBytes] = [end, Number(label.slice(40))]
          end += Math.min(sizeBytes, headBytes)
          return { digest: label.slice(0, 40), sizeBytes, head: heads.subarray(start, end), reason: reasons[i] ?? "" }
        })
      return { length, dead, held, excerpts }
    }
  )

/** What becomes of a dead letter. Bytes are queued in its stead. */
export type Fate = "replay" | "drop" | Buffer

const takeScript = script<number>(`${PLACE_LUA}${REMOVE_LUA}
local fate, wanted, last_copies, known = ARGV[1], cjson.decode(ARGV[2]), cjson.decode(ARGV[3]), tonumber(ARGV[4])
if fate ~= "drop" then expect(queue) end

local chosen, places, grown = {}, {}, 0
for i, it in ipairs(wanted) do
  local bytes = bytes_at(it[1], it[2])
  if not bytes then break end
  chosen[i], places[i] = fate == "edit" and ARGV[6] or bytes, it[1]
  grown = grown + #chosen[i] - #bytes
end
if fate ~= "drop" then expect_room_to_replay(#chosen, grown) end
open_for_writing()
if #chosen == 0 then return 0 end

-- Twins share a reason, and one may have come since the caller looked. In doubt the reason stays: workers prune strays.
if #chosen == #wanted and #last_copies > 0 and length >= known and length - known <= 100 then
  local is_newer = {}
  for _, bytes in ipairs(length > known and redis.call("LRANGE", errors, 0, length - known - 1) or {}) do
    is_newer[redis.sha1hex(bytes)] = true
  end
  for _, digest in ipairs(last_copies) do
    if not is_newer[digest] then redis.call("HDEL", reasons, digest) end
  end
end

if fate ~= "drop" then enqueue(chosen) end
delete_places(places, length, ARGV[5])
return #chosen
`)

/**
 * Removes dead letters and queues what their fate says, in one step. It stops at the first that is not in its place,
 * and counts those before. `lastCopies` are the digests that no other of the oldest `known` dead letters has.
 */
export const takeAt = (
  redis: Redis,
  queue: QueueRef,
  places: ReadonlyArray<Place>,
  fate: Fate,
  { lastCopies, known }: { readonly lastCopies: ReadonlyArray<string>; readonly known: number }
): Effect.Effect<number, RedisError> => {
  const [name, bytes] = typeof fate === "string" ? [fate, ""] : ["edit", fate]
  const lists = [JSON.stringify(places), JSON.stringify(lastCopies)]
  return takeScript(redis, queue, [name, ...lists, known, crypto.randomUUID(), bytes])
}
