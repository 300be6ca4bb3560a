import * as Effect from "effect/Effect"
import { startMillrace } from "../../demo/millrace.ts"
import { pushRecords } from "../../demo/servers.ts"
import { firstClaimMs } from "../../demo/stopwatch.ts"
import type { Contender } from "../contender.ts"

/** The real `millrace run`, with the default config. */
export const millrace: Contender = {
  name: "Millrace",
  prepare: Effect.fnUntraced(function* ({ servers, workload, records }) {
    yield* pushRecords(servers.redis, workload.queue, records, workload.record)
    return Effect.flatMap(startMillrace(servers, workload, ["run"]), (processor) =>
      firstClaimMs(servers.redis, workload.queue, records, processor)
    )
  })
}
