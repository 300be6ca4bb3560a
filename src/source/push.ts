import type * as Effect from "effect/Effect"
import { command, type Redis, type RedisError } from "./connection.ts"
import { PUSH_LUA } from "./emit.ts"
import type { QueueRef } from "./keys.ts"
import { script } from "./script.ts"

const streamScript = script<null>(`${PUSH_LUA}
expect(queue)
for _, bytes in ipairs(ARGV) do push(queue, field, bytes) end
`)

/** Adds records to a queue as a producer would: in order, and all or none. */
export const pushRecords = (
  redis: Redis,
  queue: QueueRef,
  records: ReadonlyArray<Buffer>
): Effect.Effect<unknown, RedisError> =>
  queue.source === "stream"
    ? streamScript(redis, queue, records)
    : // As one array: so many arguments would overflow the stack.
      command(redis, () => redis.call("lpush", [queue.name, ...records]))
