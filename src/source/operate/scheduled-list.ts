import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type { Redis, RedisError } from "../../redis/connection.ts"
import type { QueueRef } from "../../redis/keys.ts"
import { script } from "../../redis/script.ts"
import { SCHEDULED_LUA } from "../scheduled.ts"

export interface ScheduledRecord {
  /** `<due>-<serial>`. It also marks a place in the order, even after its record has gone. */
  readonly id: string
  readonly dueMs: number
  readonly bytes: Buffer
}

export const isScheduledId = (text: string): boolean => /^\d{1,15}-\d{23}$/.test(text)

/** Whether a text can be the `seen` of a survey. */
export const isSeen = (text: string): boolean => /^\d{23}$/.test(text)

/** The place before every record. */
export const FIRST = "0-0"

const dueMsOf = (id: string): number => Number.parseInt(id, 10)

/** Lua that goes through the scheduled records by their ids. It includes `SCHEDULED_LUA`. */
export const WALK_LUA: string = `${SCHEDULED_LUA}
local function id_of(member, due) return string.format("%.0f-%s", due, (split_scheduled(member))) end

local function id_at(rank)
  local found = redis.call("ZRANGE", scheduled, rank, rank, "WITHSCORES")
  return found[1] and id_of(found[1], found[2]) or false
end

-- How many records come before an id. Any number of them may share its time, so it is a search by halves.
local function rank_of(id)
  local due, serial = string.match(id, "^(%d+)-(.*)")
  local low, high = 0, redis.call("ZCARD", scheduled)
  -- Most walks are at the front, so look there first.
  local middle = 0
  while low < high do
    local found = redis.call("ZRANGE", scheduled, middle, middle, "WITHSCORES")
    local later = found[2] - due
    if later < 0 or later == 0 and split_scheduled(found[1]) < serial then low = middle + 1 else high = middle end
    middle = math.floor((low + high) / 2)
  end
  return low
end

-- Visits up to "limit" records from an id on, or what one script may read. "visit" says whether to remove its record.
-- Gives the id to go on from.
local function walk(from, limit, visit)
  local rank, count, bytes = rank_of(from), 0, 0
  while true do
    local step = math.min(limit - count, step_after(count, bytes))
    if step == 0 then return id_at(rank) end
    local page = redis.call("ZRANGE", scheduled, rank, rank + step - 1, "WITHSCORES")
    if #page == 0 then return false end
    local removed = {}
    for i = 1, #page, 2 do
      if visit(id_of(page[i], page[i + 1]), split_scheduled(page[i])) then removed[#removed + 1] = page[i] else rank = rank + 1 end
      count, bytes = count + 1, bytes + #page[i]
    end
    if removed[1] then redis.call("ZREM", scheduled, unpack(removed)) end
  end
end

expect_format()
expect(scheduled)
`

/** A queue's scheduled records as of one moment, seen from a place among them. */
export interface Survey {
  readonly total: number
  /** How many come before that place. */
  readonly before: number
  /** The id that is a page before it. */
  readonly previous: string | undefined
  /** On Redis's clock. */
  readonly nowMs: number
  /** Records that are scheduled later have a greater serial. */
  readonly seen: string
}

const surveyScript = script<
  readonly [total: number, before: number, previous: Buffer | null, nowMs: number, seen: Buffer]
>(`${WALK_LUA}
local rank = rank_of(ARGV[1])
return { redis.call("ZCARD", scheduled), rank, rank > 0 and id_at(math.max(0, rank - ARGV[2])), now, serial_now(9999999) }
`)

export const surveyScheduled = (
  redis: Redis,
  queue: QueueRef,
  from: string = FIRST,
  pageSize = 0
): Effect.Effect<Survey, RedisError> =>
  Effect.map(surveyScript(redis, queue, [from, pageSize]), ([total, before, previous, nowMs, seen]) => ({
    total,
    before,
    previous: previous?.toString(),
    nowMs,
    seen: String(seen)
  }))

const readScript = script<
  readonly [next: Buffer | null, ReadonlyArray<readonly [id: Buffer, bytes: Buffer]>]
>(`${WALK_LUA}
local from, limit, max_bytes, seen = ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3]), ARGV[4]
local found = {}
local next_id = walk(from, seen and math.huge or limit, function(id, serial, bytes)
  if #found < limit and (not seen or serial <= seen) then found[#found + 1] = { id, string.sub(bytes, 1, max_bytes) } end
end)
return { next_id, found }
`)

interface Range {
  readonly from?: string | undefined
  readonly limit: number
  /** Each record is cut to this length. */
  readonly maxBytes?: number
  /** Leaves out those that were scheduled after this survey. */
  readonly seen?: string
}

/** Soonest first, a script's worth at a time. */
export const readScheduled = (
  redis: Redis,
  queue: QueueRef,
  { from = FIRST, limit, maxBytes = -1, seen }: Range
): Stream.Stream<ScheduledRecord, RedisError> =>
  Stream.paginateChunkEffect({ from, left: limit }, ({ from, left }) =>
    Effect.map(readScript(redis, queue, [from, left, maxBytes, ...(seen ? [seen] : [])]), ([next, found]) => [
      Chunk.unsafeFromArray(found.map(([id, bytes]) => ({ id: String(id), dueMs: dueMsOf(String(id)), bytes }))),
      next === null || found.length >= left
        ? Option.none()
        : Option.some({ from: String(next), left: left - found.length })
    ])
  )

/** Without repeats, soonest first. */
export const inDueOrder = (ids: ReadonlyArray<string>): ReadonlyArray<string> =>
  [...new Set(ids)].sort((a, b) => dueMsOf(a) - dueMsOf(b) || (a < b ? -1 : 1))

/** Those of these records that are still scheduled, soonest first. */
export const findScheduled = (
  redis: Redis,
  queue: QueueRef,
  ids: ReadonlyArray<string>,
  maxBytes = -1
): Stream.Stream<ScheduledRecord, RedisError> =>
  Stream.flatMap(Stream.fromIterable(inDueOrder(ids)), (from) =>
    Stream.filter(readScheduled(redis, queue, { from, limit: 1, maxBytes }), ({ id }) => id === from)
  )
