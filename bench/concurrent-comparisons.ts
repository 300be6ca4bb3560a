import type { Comparison } from "./compare.ts"
import { bullmqWith } from "./contenders/bullmq.ts"
import { calling } from "./contenders/calling.ts"
import { millrace } from "./contenders/millrace.ts"
import { ratio } from "./target.ts"
import type { Workload } from "./workload.ts"
import { callsAtOnce } from "./workloads/calls/client.ts"
import { calls } from "./workloads/calls/workload.ts"
import { keyed, keyedInAnyOrder } from "./workloads/keyed/workload.ts"

/** A job holds a connection only for its SQL, and PostgreSQL allows 100 in all. */
const bullmq = bullmqWith({ concurrency: callsAtOnce, connections: 20 })

/** `concurrency` is for each worker, so Millrace gets one, as BullMQ has. */
const callers = (workload: Workload): Comparison["entries"] =>
  [bullmq, millrace("Millrace", { number_of_workers: 1 })].map((it) => ({ contender: calling(it), workload }))

/** Handlers with `prepare` or `key`, beside BullMQ with 100 jobs at once. */
export const concurrentComparisons: ReadonlyArray<Comparison> = [
  {
    name: "calls",
    description: "each record stores the answer to an HTTP call of 50 ms, 100 at once",
    records: 25_000,
    entries: callers(calls(0)),
    targets: [ratio("Millrace", bullmq.name, "share", 0.9)]
  },
  {
    name: "calls-slow",
    description: "calls, of which 1% take 3 s",
    // At least 40 s of calls, so that the wait for the last slow one is a small part.
    records: 50_000,
    entries: callers(calls(1)),
    targets: [ratio("Millrace", bullmq.name, "share", 0.8)]
  },
  {
    name: "keyed",
    description: "each record reads and updates the row of one of 10,000 keys; only Millrace keeps each key's order",
    records: 150_000,
    entries: [
      { contender: bullmq, workload: keyedInAnyOrder, scale: 1 / 10 },
      { contender: millrace(), workload: keyed }
    ],
    targets: [ratio("Millrace", bullmq.name, "times", 10)]
  }
]
