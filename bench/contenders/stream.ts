import * as Effect from "effect/Effect"
import { startMillrace } from "../../harness/millrace.ts"
import { lastUntouchedMs } from "../../harness/stopwatch.ts"
import { command } from "../../src/redis/connection.ts"
import { queueKeys } from "../../src/redis/keys.ts"
import { pushRecords } from "../../src/source/operate/push.ts"
import type { Contender } from "../contender.ts"

const recordsPerPush = 5_000

/** The real `millrace run`, with the default config apart from `source = "stream"`. */
export const fromStream: Contender = {
  name: "stream",
  prepare: Effect.fnUntraced(function* ({ servers, workload, records }) {
    const { redis } = servers
    const queue = { name: workload.queue, source: "stream", group: "millrace", field: "record" } as const
    for (let first = 0; first < records; first += recordsPerPush) {
      const length = Math.min(recordsPerPush, records - first)
      const some = Array.from({ length }, (_, i) => Buffer.from(workload.record(first + i)))
      yield* pushRecords(redis, queue, some)
    }
    // Reading leaves a stream's length as it is. The first claim is what sets the origin.
    const isUntouched = command(redis, async () => (await redis.hexists(queueKeys(queue, false).meta, "origin")) === 0)
    return Effect.flatMap(startMillrace(servers, workload, ["run"], { source: "stream" }), (processor) =>
      lastUntouchedMs(isUntouched, processor)
    )
  })
}
