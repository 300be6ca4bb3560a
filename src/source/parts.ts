import * as Effect from "effect/Effect"
import { type Claim, partOf } from "../record/claim.ts"
import type { Redis, RedisError } from "../redis/connection.ts"
import type { QueueRef } from "../redis/keys.ts"
import { script } from "../redis/script.ts"
import { CLAIM_LUA } from "./claim.ts"

// Every part is an ordinary claim, so a worker of any version can take it over.
const PARTS_LUA = `${CLAIM_LUA}
local id, holder, lease_ms = ARGV[1], ARGV[2], tonumber(ARGV[3])
open_for_writing()

-- Gives the function that stores the records at some indexes under an id, and gives the info for them.
local function part_maker()
  local json = redis.call("HGET", claims, id)
  local whole, taken = cjson.decode(json), cmsgpack.unpack(redis.call("HGET", records, id))
  local ids, keys = group and words(redis.call("HGET", records, id .. ":ids")), whole.keys and words(whole.keys)
  local serial_at, rejected = serial_reader(id, whole), {}
  for _, reject in ipairs(whole.rejects or {}) do rejected[reject[1]] = reject[2] end

  return function(part_id, indexes)
    local function pick(list)
      local picked = {}
      for i, index in ipairs(indexes) do picked[i] = list[index + 1] end
      return picked
    end
    local info, serials, rejects = cjson.decode(json), {}, {}
    for i, index in ipairs(indexes) do
      serials[i] = serial_at(index)
      if rejected[index] then table.insert(rejects, { i - 1, rejected[index] }) end
    end
    redis.call("HSET", records, part_id, cmsgpack.pack(pick(taken)))
    if ids then redis.call("HSET", records, part_id .. ":ids", table.concat(pick(ids), " ")) end
    info.count, info.serials, info.rejects = #indexes, table.concat(serials, " "), rejects[1] and rejects
    info.histories = whole.histories and pick(whole.histories)
    info.keys, info.place = keys and table.concat(pick(keys), " "), whole.place and whole.place + indexes[1]
    return info
  end
end

local function store(part_id, info, expires)
  redis.call("HSET", claims, part_id, cjson.encode(info))
  if info.holder then redis.call("HSET", holders, info.holder, part_id) end
  redis.call("ZADD", leases, expires, part_id)
end
`

/** Further arguments: how many records stay, and the holder of the rest, if any. Gives the rest's id. */
const splitScript = script<Buffer | null>(`${PARTS_LUA}
if redis.call("HGET", holders, holder) ~= id then return false end
local count, whole = tonumber(ARGV[4]), info_of(id)
-- A repeated call, whose first reply was lost.
if whole.count == count then return whole.rest end

local before, after = {}, {}
for index = 0, whole.count - 1 do table.insert(index < count and before or after, index) end
local make_part, rest_id = part_maker(), claim_id(holder)
local first, rest = make_part(id, before), make_part(rest_id, after)
-- The rest waits for the first part's acknowledgement, so that emits keep their order.
first.rest, rest.after, rest.holder = rest_id, id, ARGV[5]
store(id, first, now + lease_ms)
store(rest_id, rest, now + lease_ms + 1)
return rest_id
`)

/**
 * Further argument: the parts, as JSON. Gives their ids. None keeps the old id: if Redis forgot this script, the
 * ledger would name other records by it.
 */
const divideScript = script<ReadonlyArray<Buffer | null>>(`${PARTS_LUA}
local parts, part_ids = cjson.decode(ARGV[4]), {}
if redis.call("HGET", holders, holder) == id then
  local make_part = part_maker()
  for _, part in ipairs(parts) do
    local part_id = claim_id(part.holder)
    local info = make_part(part_id, part.indexes)
    info.holder, info.hold = part.holder, nil
    store(part_id, info, now + lease_ms)
  end
  delete_claim(id, holder)
end
for i, part in ipairs(parts) do part_ids[i] = redis.call("HGET", holders, part.holder) end
return part_ids
`)

/** A part of a claim that is to be: its holder, and the indexes of its records, in order. */
export interface Part {
  readonly holder: string
  readonly indexes: ReadonlyArray<number>
}

export interface Parts {
  /**
   * Cuts a claim down to its records before `end`. The ledger must cover those, and never more. The others become a claim
   * of their own: `restHolder`'s, or else anybody's once the first is acknowledged. Nothing if the claim is not ours.
   */
  readonly split: (
    claim: Claim,
    end: number,
    restHolder?: string
  ) => Effect.Effect<{ readonly first: Claim; readonly rest: Claim | undefined } | undefined, RedisError>
  /** Replaces a claim, of which the ledger will never cover any, by its parts. Gives those that are ours. */
  readonly divide: (
    claim: Claim,
    parts: ReadonlyArray<Part>
  ) => Effect.Effect<ReadonlyArray<Claim | undefined>, RedisError>
}

export const makeParts = (redis: Redis, queue: QueueRef, leaseMs: number): Parts => ({
  split: (claim, end, restHolder) => {
    const args = [claim.id, claim.holder, leaseMs, end, ...(restHolder === undefined ? [] : [restHolder])]
    return Effect.map(splitScript(redis, queue, args), (restId) => {
      if (restId === null) return undefined
      const indexes = [...claim.records.keys()]
      const first = partOf(claim, indexes.slice(0, end), claim.id, claim.holder)
      return {
        first,
        rest: restHolder === undefined ? undefined : partOf(claim, indexes.slice(end), String(restId), restHolder)
      }
    })
  },
  divide: (claim, parts) =>
    Effect.map(divideScript(redis, queue, [claim.id, claim.holder, leaseMs, JSON.stringify(parts)]), (ids) =>
      parts.map(({ indexes, holder }, i) => (ids[i] ? partOf(claim, indexes, String(ids[i]), holder) : undefined))
    )
})
