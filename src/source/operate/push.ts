import type * as Effect from "effect/Effect"
import { BUNDLE_LUA, bundle } from "../../redis/bundle.ts"
import { command, type Redis, type RedisError } from "../../redis/connection.ts"
import type { QueueRef } from "../../redis/keys.ts"
import { script } from "../../redis/script.ts"

const streamScript = script<null>(`${BUNDLE_LUA}
expect(queue)
for _, bundle in ipairs(ARGV) do push_bundle(queue, field, bundle) end
`)

/** Adds records to a queue as a producer would: in order, and all or none. */
export const pushRecords = (
  redis: Redis,
  queue: QueueRef,
  records: ReadonlyArray<Buffer>
): Effect.Effect<unknown, RedisError> =>
  queue.source === "stream"
    ? streamScript(redis, queue, bundle(records))
    : // As one array: so many arguments would overflow the stack.
      command(redis, () => redis.call("lpush", [queue.name, ...records]))
