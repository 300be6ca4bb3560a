import type { Comparison } from "./compare.ts"
import { outbox } from "./contenders/enqueuing.ts"
import { millrace } from "./contenders/millrace.ts"
import { pgBossEnqueuing } from "./contenders/pg-boss.ts"
import { ratio } from "./target.ts"
import { base } from "./workloads/base/workload.ts"

const bulk = { recordsPerTransaction: 1_000, connections: 2 }
const single = { recordsPerTransaction: 1, connections: 10 }

/** From an application's transactions to stored rows. */
export const outboxComparisons: ReadonlyArray<Comparison> = [
  {
    name: "outbox",
    description: "base, enqueued 1,000 a transaction on 2 connections, and from a list that is already full",
    records: 200_000,
    entries: [
      { contender: pgBossEnqueuing(bulk), workload: base, scale: 1 / 2 },
      { contender: outbox(bulk), workload: base },
      { contender: millrace("list"), workload: base }
    ],
    targets: [ratio("Outbox", "pg-boss", "times", 1), ratio("Outbox", "list", "share", 0.2)]
  },
  {
    name: "outbox-single",
    description: "base, enqueued one a transaction on 10 connections",
    records: 20_000,
    entries: [
      { contender: pgBossEnqueuing(single), workload: base },
      { contender: outbox(single), workload: base }
    ],
    targets: [ratio("Outbox", "pg-boss", "times", 1)]
  }
]
