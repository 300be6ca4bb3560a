import type { Comparison, Entry } from "./compare.ts"
import { bullmq } from "./contenders/bullmq.ts"
import { copy } from "./contenders/copy.ts"
import { millrace } from "./contenders/millrace.ts"
import { byHand, effectSql } from "./contenders/peer.ts"
import { ratio } from "./target.ts"
import type { Workload } from "./workload.ts"
import { base } from "./workloads/base/workload.ts"
import { dates } from "./workloads/dates/workload.ts"
import { wide } from "./workloads/wide/workload.ts"

/** The slower contenders get fewer records, so that every run lasts some seconds. */
const field = (workload: Workload, bullmqScale: number): Array<Entry> => [
  { contender: copy, workload },
  { contender: millrace(), workload },
  { contender: byHand, workload, scale: 1 / 3 },
  { contender: bullmq, workload, scale: bullmqScale }
]

const targets = [ratio("Millrace", copy.name, "share", 0.5), ratio("Millrace", bullmq.name, "times", 35)]

/** A backlog of records that each become one row, in three shapes. */
export const shapeComparisons: ReadonlyArray<Comparison> = [
  {
    name: "base",
    description: "JSON records of about 110 bytes, each decoded by a Schema into one row",
    records: 1_000_000,
    entries: [...field(base, 1 / 60), { contender: effectSql, workload: base, scale: 1 / 250 }],
    targets
  },
  {
    name: "dates",
    description: "records of about 120 bytes with Schema.Date, optional fields, a default, a literal union and a null",
    records: 750_000,
    entries: field(dates, 1 / 50),
    targets
  },
  {
    name: "wide",
    description: "nested records of about 850 bytes, each into a row of 30 columns, two of them jsonb",
    records: 150_000,
    entries: field(wide, 1 / 15),
    targets: []
  }
]
