import type { Redis } from "ioredis"
import { postingsBetween, textOf } from "./postings.ts"
import { bytesOf, eventAt, queues } from "./workload.ts"

const RECORDS_PER_PUSH = 2_000

// The records and the count of them are written as one, so a push that is sent again after a crash does nothing.
const PUSH_ONCE = `
local fed, first = tonumber(redis.call("GET", KEYS[2]) or 0), tonumber(ARGV[1])
if fed < first then return redis.error_reply("Redis forgot records that it had acknowledged") end
if fed > first then return end
local events = tonumber(ARGV[2])
redis.call("LPUSH", KEYS[1], unpack(ARGV, 3, 2 + events))
if #ARGV > 2 + events then redis.call("LPUSH", KEYS[3], unpack(ARGV, 3 + events)) end
redis.call("INCRBY", KEYS[2], events)
`

/** Pushes the events from `first` up to `end` and their postings, exactly once, whatever happens to Redis meanwhile. */
export const feed = async (redis: Redis, seed: number, first: number, end: number): Promise<void> => {
  for (let from = first; from < end; from += RECORDS_PER_PUSH) {
    const length = Math.min(RECORDS_PER_PUSH, end - from)
    const events = Array.from({ length }, (_, i) => bytesOf(eventAt(seed, from + i)))
    const postings = postingsBetween(seed, from, from + length).map(textOf)
    const keys = [queues.events, "chaos:fed", queues.postings]
    await redis.call("eval", [PUSH_ONCE, keys.length, ...keys, from, length, ...events, ...postings])
  }
}
