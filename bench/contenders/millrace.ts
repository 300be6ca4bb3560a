import * as Effect from "effect/Effect"
import { type Settings, startMillrace } from "../../harness/millrace.ts"
import { firstClaimMs } from "../../harness/stopwatch.ts"
import { fillQueue } from "../backlog.ts"
import type { Contender } from "../contender.ts"

/** The real `millrace run`, with the default config apart from `settings`. */
export const millrace = (name = "Millrace", settings: Settings = {}): Contender => ({
  name,
  prepare: Effect.fnUntraced(function* (trial) {
    const { servers, workload, records } = trial
    yield* fillQueue(trial)
    return Effect.flatMap(startMillrace(servers, workload, ["run"], settings), (processor) =>
      firstClaimMs(servers.redis, workload.queue, records, processor)
    )
  })
})
