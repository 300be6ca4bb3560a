import * as Effect from "effect/Effect"
import type { Claim } from "../record/claim.ts"
import type { Redis, RedisError } from "../redis/connection.ts"
import type { QueueRef } from "../redis/keys.ts"
import { script } from "../redis/script.ts"

/** Some of a claim's records wait, since it is not known whether a failure is their own fault. */
export interface Hold {
  /** New for each hold. An overrule names it, and so cannot reach a later one. */
  readonly id: string
  readonly cause: string
  /** The most records that an overrule would dead-letter. */
  readonly records: number
}

/** A holder's side of its claim's hold. The hold is kept with the claim, and goes with it. */
export interface Holds {
  /** Shows the hold to operators, in place of any other of this claim. Repeat it: true once it is overruled. */
  readonly show: (claim: Claim, hold: Hold) => Effect.Effect<boolean, RedisError>
  readonly end: (claim: Claim) => Effect.Effect<void, RedisError>
}

/** Arguments: the claim's id, the holder, and the hold as JSON, or nothing to end it. */
const holdScript = script<0 | 1>(`
open_for_writing()
if redis.call("HGET", holders, ARGV[2]) ~= ARGV[1] then return 0 end
local info = cjson.decode(redis.call("HGET", claims, ARGV[1]))
local hold = ARGV[3] and cjson.decode(ARGV[3])
if hold and info.hold and info.hold.id == hold.id then return info.hold.overruled and 1 or 0 end
if hold then hold.holder = ARGV[2] end
info.hold = hold
redis.call("HSET", claims, ARGV[1], cjson.encode(info))
return 0
`)

export const makeHolds = (redis: Redis, queue: QueueRef): Holds => ({
  show: (claim, hold) =>
    Effect.map(
      holdScript(redis, queue, [claim.id, claim.holder, JSON.stringify({ ...hold, cause: hold.cause.toWellFormed() })]),
      Boolean
    ),
  end: (claim) => Effect.asVoid(holdScript(redis, queue, [claim.id, claim.holder]))
})

/** Arguments: the ids of the holds to overrule. Gives those, or without any, all that could be overruled. */
const overruleScript = script<ReadonlyArray<Buffer>>(`
if #ARGV > 0 then open_for_writing() else open() end
local chosen, found = {}, {}
for _, id in ipairs(ARGV) do chosen[id] = true end
for _, claim in ipairs(redis.call("ZRANGEBYSCORE", leases, "(" .. now, "+inf")) do
  local info = cjson.decode(redis.call("HGET", claims, claim))
  local hold = info.hold
  -- An earlier holder's hold has nobody to act on it.
  if hold and hold.holder == info.holder and not hold.overruled and (#ARGV == 0 or chosen[hold.id]) then
    table.insert(found, cjson.encode({ id = hold.id, cause = hold.cause, records = hold.records }))
    if #ARGV > 0 then
      hold.overruled = true
      redis.call("HSET", claims, claim, cjson.encode(info))
    end
  end
end
return found
`)

const parseHolds = (found: ReadonlyArray<Buffer>): ReadonlyArray<Hold> => found.map((json) => JSON.parse(String(json)))

/** The holds of all the queue's workers that an operator can overrule now. */
export const readHolds = (redis: Redis, queue: QueueRef): Effect.Effect<ReadonlyArray<Hold>, RedisError> =>
  Effect.map(overruleScript(redis, queue, []), parseHolds)

/** Tells the holders to dead-letter the records that wait. Gives the holds that had not ended meanwhile. */
export const overruleHolds = (
  redis: Redis,
  queue: QueueRef,
  ids: ReadonlyArray<string>
): Effect.Effect<ReadonlyArray<Hold>, RedisError> =>
  ids.length === 0 ? Effect.succeed([]) : Effect.map(overruleScript(redis, queue, ids), parseHolds)

/** What an overrule of these holds does, for a sentence. */
export const describeHeld = (holds: ReadonlyArray<Hold>): string => {
  const records = holds.reduce((sum, hold) => sum + hold.records, 0)
  return records === 1 ? "1 record" : `up to ${records} records`
}

/** A hold's cause, as `status` shows it. */
export const withOverruleHint = (cause: string, queue: string): string =>
  `${cause.replace(/\.$/, "")}. If the records are at fault, run: millrace overrule ${queue}`
