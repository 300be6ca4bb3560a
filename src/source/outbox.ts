import * as Effect from "effect/Effect"
import { bundle, unbundle } from "../redis/bundle.ts"
import { command, type Redis, type RedisError } from "../redis/connection.ts"
import { outboxKey, type QueueRef } from "../redis/keys.ts"
import { ROOM_LUA } from "../redis/room.ts"
import { script } from "../redis/script.ts"
import { alarmOf } from "./alarm.ts"
import { scheduledBytes, storedBytes } from "./growth.ts"
import { SCHEDULED_LUA } from "./scheduled.ts"

/** Records on their way from the outbox to one queue. `records` and `scheduled` are a bundle each, of any size. */
export interface OutboxBatch {
  readonly id: string
  readonly origin: string
  readonly records: Buffer
  readonly scheduled: Buffer
}

/** The id of the last batch that has reached a queue, by origin. */
export type Markers = Readonly<Record<string, string>>

export const readMarkers = (redis: Redis, queue: QueueRef): Effect.Effect<Markers, RedisError> =>
  command(redis, () => redis.hgetall(outboxKey(queue)))

const sendScript = script<0 | 1>(`${SCHEDULED_LUA}${ROOM_LUA}
local markers, batch = KEYS[more_keys + 1], cjson.decode(ARGV[1])
types[markers] = "hash"
expect_format()
expect(markers, queue, scheduled)
local marker = redis.call("HGET", markers, batch.origin) or ""
if marker == batch.id then return 1 end
if marker ~= batch.after then return 0 end

-- The records can wait where they are, while the queue's own may need room to drain. No worker can drain scheduled ones.
local room, reserve = read_room()
local schedules = #ARGV - 1 > batch.atOnce
if schedules or not group and redis.call("EXISTS", queue) == 1 then room = room - reserve end
if allocated(batch.bytes) > room then refuse_full("more records", "let the queue drain") end

for i = 2, #ARGV do
  if i - 1 <= batch.atOnce then push_bundle(own_queue, ARGV[i]) else schedule_bundle(scheduled, ARGV[i]) end
end
redis.call("HSET", markers, batch.origin, batch.id)
return 1
`)

/**
 * Pushes a batch, unless that was done already, and gives its number of records. `before` must have been read before
 * the batch was. If the marker has moved on since, others may have finished the batch, so it gives nothing.
 */
export const sendBatch = (
  redis: Redis,
  queue: QueueRef,
  batch: OutboxBatch,
  before: Markers
): Effect.Effect<number | undefined, RedisError> =>
  Effect.gen(function* () {
    const { id, origin } = batch
    const [records, entries] = [unbundle(batch.records), unbundle(batch.scheduled)]
    const bytes = storedBytes(records) + scheduledBytes(entries)
    const atOnce = bundle(records)
    const options = JSON.stringify({ id, origin, after: before[origin] ?? "", bytes, atOnce: atOnce.length })
    if (!(yield* sendScript(redis, queue, [options, ...atOnce, ...bundle(entries)], [outboxKey(queue)]))) return
    if (entries.length > 0) alarmOf(redis, queue.name).ring()
    return records.length + entries.length
  })
