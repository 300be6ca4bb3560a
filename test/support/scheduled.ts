import { Chunk, Effect, Stream } from "effect"
import type { Due } from "../../src/record/due.ts"
import { bundle } from "../../src/redis/bundle.ts"
import type { Redis } from "../../src/redis/connection.ts"
import type { QueueRef } from "../../src/redis/keys.ts"
import { script } from "../../src/redis/script.ts"
import { readScheduled } from "../../src/source/operate/scheduled-list.ts"
import { SCHEDULED_LUA, scheduledEntry } from "../../src/source/scheduled.ts"

/** The start of the year 2100. */
export const FAR_MS = 4_102_444_800_000

const scheduleScript = script<null>(`${SCHEDULED_LUA}
for _, bundle in ipairs(ARGV) do schedule_bundle(scheduled, bundle) end`)

/** Schedules records as an acknowledgement does. */
export const schedule = (redis: Redis, queue: QueueRef, records: ReadonlyArray<readonly [string | Buffer, Due]>) =>
  Effect.runPromise(
    scheduleScript(redis, queue, bundle(records.map(([it, due]) => scheduledEntry(due, Buffer.from(it)))))
  )

/** All of them, soonest first. */
export const scheduledIn = async (redis: Redis, queue: QueueRef) =>
  Chunk.toArray(await Effect.runPromise(Stream.runCollect(readScheduled(redis, queue, { limit: 1e9 })))).map((it) => ({
    ...it,
    text: String(it.bytes)
  }))
