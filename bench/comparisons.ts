import type { Comparison } from "./compare.ts"
import { concurrentComparisons } from "./concurrent-comparisons.ts"
import { bullmq } from "./contenders/bullmq.ts"
import { copy } from "./contenders/copy.ts"
import { millrace } from "./contenders/millrace.ts"
import { fromStream } from "./contenders/stream.ts"
import { outboxComparisons } from "./outbox-comparisons.ts"
import { readingComparisons } from "./reading-comparisons.ts"
import { shapeComparisons } from "./shape-comparisons.ts"
import { memoryGrowth, peakMemory, rate, ratio, ratioOrRate } from "./target.ts"
import { refusedByCheck, refusedByForeignKey, undecodable } from "./workloads/bad.ts"
import { base } from "./workloads/base/workload.ts"
import { large } from "./workloads/large.ts"
import { metrics } from "./workloads/metrics.ts"
import { ping } from "./workloads/ping.ts"
import { upsert } from "./workloads/upsert/workload.ts"

const unbatched = millrace("batch_size = 1", { batch_size: 1 })

export const comparisons: ReadonlyArray<Comparison> = [
  ...shapeComparisons,
  {
    name: "unbatched",
    description: "base with batch_size = 1, so that each record has a claim and a transaction of its own",
    records: 15_000,
    entries: [
      { contender: bullmq, workload: base },
      { contender: millrace("Millrace", { batch_size: 1 }), workload: base }
    ],
    targets: [rate("Millrace", 1_500)]
  },
  {
    name: "stream",
    description: "base from a list and from a stream",
    records: 500_000,
    entries: [
      { contender: millrace("list"), workload: base },
      { contender: fromStream, workload: base }
    ],
    targets: [ratio(fromStream.name, "list", "share", 0.6)]
  },
  {
    name: "upsert",
    description: "each record adds to one of 10,000 totals",
    records: 200_000,
    entries: [
      { contender: bullmq, workload: upsert, scale: 1 / 10 },
      { contender: millrace(), workload: upsert }
    ],
    targets: [ratio("Millrace", bullmq.name, "times", 15)]
  },
  {
    name: "ping",
    description: "the ping handler, with getOrCreate among 300 configurations and an insert",
    records: 100_000,
    entries: [
      { contender: unbatched, workload: ping, scale: 1 / 40 },
      { contender: millrace(), workload: ping }
    ],
    targets: [ratio("Millrace", unbatched.name, "times", 10)]
  },
  {
    name: "metrics",
    description: "Azafea's metrics handler: a GVariant of ten events into 24 tables, among 300 channels",
    records: 100_000,
    entries: [
      // At the target, both runs last equally long, so the warm-up weighs the same in each.
      { contender: unbatched, workload: metrics, scale: 1 / 20 },
      { contender: millrace(), workload: metrics }
    ],
    targets: [ratioOrRate("Millrace", unbatched.name, 20, 5_000)]
  },
  ...readingComparisons,
  ...outboxComparisons,
  ...concurrentComparisons,
  {
    name: "bad",
    description: "base with 1% bad records, at pseudo-random places",
    records: 200_000,
    entries: [
      { contender: millrace("base"), workload: base },
      { contender: millrace("undecodable"), workload: undecodable(1) },
      { contender: millrace("CHECK"), workload: refusedByCheck(1) },
      { contender: millrace("foreign key"), workload: refusedByForeignKey(1) },
      // Tells the cost of the constraint from the cost of the refusals.
      { contender: millrace("foreign key with none bad"), workload: refusedByForeignKey(0), scale: 1 / 2 }
    ],
    targets: [
      ratio("undecodable", "base", "share", 0.7),
      ratio("CHECK", "base", "share", 0.2),
      ratio("foreign key", "base", "share", 0.2)
    ]
  },
  {
    name: "refused",
    description: "a CHECK refuses every record; linear time keeps the rate as their number grows",
    records: 4_000,
    entries: [
      { contender: millrace("N"), workload: refusedByCheck(100) },
      { contender: millrace("4N"), workload: refusedByCheck(100), scale: 4 }
    ],
    // Quadratic time would give 25%.
    targets: [ratio("4N", "N", "share", 0.8)]
  },
  {
    name: "large",
    description: "base with records of 10 kB",
    records: 20_000,
    entries: [
      { contender: copy, workload: large },
      { contender: millrace(), workload: large }
    ],
    targets: []
  },
  {
    name: "sweep",
    description: "base with other batch sizes and worker counts",
    records: 300_000,
    entries: [1, 2, 4].flatMap((number_of_workers) =>
      [1000, 5000, 20_000].map((batch_size) => ({
        contender: millrace(`workers ${number_of_workers} batch ${batch_size}`, { number_of_workers, batch_size }),
        workload: base
      }))
    ),
    targets: []
  },
  {
    name: "backlog",
    description: "base with a backlog of N and of 10N records",
    records: 300_000,
    watchMemory: true,
    entries: [
      { contender: millrace("N"), workload: base },
      { contender: millrace("10N"), workload: base, scale: 10 }
    ],
    targets: [ratio("10N", "N", "share", 0.85), memoryGrowth("10N", "N"), peakMemory(300)]
  }
]
