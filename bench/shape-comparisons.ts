import type { Comparison, Entry } from "./compare.ts"
import { bullmq } from "./contenders/bullmq.ts"
import { copy } from "./contenders/copy.ts"
import { millrace } from "./contenders/millrace.ts"
import { byHand, effectSql } from "./contenders/peer.ts"
import { pgBoss } from "./contenders/pg-boss.ts"
import { ratio } from "./target.ts"
import type { Workload } from "./workload.ts"
import { base } from "./workloads/base/workload.ts"
import { dates } from "./workloads/dates/workload.ts"
import { wide } from "./workloads/wide/workload.ts"

/** Multiples of Millrace's records, so that every run lasts some seconds and V8's warm-up is a small part of it. */
const field = (workload: Workload, scales: Record<"copy" | "byHand" | "pgBoss" | "bullmq", number>): Array<Entry> => [
  { contender: copy, workload, scale: scales.copy },
  { contender: millrace(), workload },
  { contender: byHand, workload, scale: scales.byHand },
  { contender: pgBoss, workload, scale: scales.pgBoss },
  { contender: bullmq, workload, scale: scales.bullmq }
]

const targets = [ratio("Millrace", copy.name, "share", 0.5), ratio("Millrace", bullmq.name, "times", 35)]

/** A backlog of records that each become one row, in three shapes. */
export const shapeComparisons: ReadonlyArray<Comparison> = [
  {
    name: "base",
    description: "JSON records of about 110 bytes, each decoded by a Schema into one row",
    records: 1_000_000,
    entries: [
      ...field(base, { copy: 1, byHand: 0.3, pgBoss: 0.05, bullmq: 0.02 }),
      { contender: effectSql, workload: base, scale: 1 / 250 }
    ],
    targets
  },
  {
    name: "dates",
    description: "records of about 110 bytes with Schema.Date, optional fields, a default, a literal union and a null",
    records: 700_000,
    entries: field(dates, { copy: 1, byHand: 0.3, pgBoss: 0.07, bullmq: 0.025 }),
    targets
  },
  {
    name: "wide",
    description: "nested records of about 900 bytes, each into a row of 30 columns, two of them jsonb",
    records: 100_000,
    entries: field(wide, { copy: 2, byHand: 0.5, pgBoss: 0.2, bullmq: 0.1 }),
    targets: []
  }
]
