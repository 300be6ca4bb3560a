import type { Settings } from "../harness/millrace.ts"
import type { Comparison } from "./compare.ts"
import { bullmq } from "./contenders/bullmq.ts"
import { millrace } from "./contenders/millrace.ts"
import { byHand } from "./contenders/peer.ts"
import { memoryGrowth, peakMemory, ratio } from "./target.ts"
import type { Workload } from "./workload.ts"
import { children } from "./workloads/children/workload.ts"
import { childrenGenerated } from "./workloads/children-generated/workload.ts"
import { getOrCreate } from "./workloads/get-or-create/workload.ts"
import { lookup } from "./workloads/lookup/workload.ts"
import { select } from "./workloads/select/workload.ts"
import { transfer } from "./workloads/transfer/workload.ts"
import { update } from "./workloads/update/workload.ts"

interface Race {
  readonly name: string
  readonly description: string
  /** For a run with that multiple of Millrace's records. */
  readonly workload: (scale: number) => Workload
  /** Roughly BullMQ's records a second on 2 cores. It only sizes the runs. */
  readonly bullmqRate: number
  readonly timesBullmq: number
  readonly settings?: Settings
}

/** Millrace's is at its target rate. */
const runSeconds = { millrace: 5, bullmq: 4 }
/** Fewer would be over too soon to time. */
const recordsByHand = 200_000

/** Millrace beside BullMQ and the same work batched by hand, which comes first so that the table gives shares of it. */
const race = ({ name, description, workload, bullmqRate, timesBullmq, settings }: Race): Comparison => {
  const records = bullmqRate * timesBullmq * runSeconds.millrace
  const sized = (own: number) => ({ workload: workload(own / records), scale: own / records })
  return {
    name,
    description,
    records,
    entries: [
      { contender: byHand, ...sized(recordsByHand) },
      { contender: millrace("Millrace", settings), ...sized(records) },
      { contender: bullmq, ...sized(bullmqRate * runSeconds.bullmq) }
    ],
    targets: [ratio("Millrace", bullmq.name, "times", timesBullmq)]
  }
}

/** Handlers that read, update, or write to several tables. */
export const readingComparisons: ReadonlyArray<Comparison> = [
  race({
    name: "lookup",
    description: "each record finds one of 100,000 rows, and inserts one",
    workload: () => lookup(),
    bullmqRate: 2_900,
    timesBullmq: 10
  }),
  race({
    name: "get-or-create",
    description: "getOrCreate over 50,000 keys, and an insert",
    // A shorter run has fewer keys, so that every contender creates a row for the same share of its records.
    workload: (scale) => getOrCreate(Math.round(50_000 * scale)),
    bullmqRate: 2_800,
    timesBullmq: 10
  }),
  race({
    name: "children",
    description: "a parent with its own id, and three children",
    workload: () => children,
    bullmqRate: 1_900,
    timesBullmq: 10
  }),
  race({
    name: "children-generated",
    description: "a parent with a generated id, and three children",
    workload: () => childrenGenerated,
    bullmqRate: 2_300,
    timesBullmq: 10
  }),
  race({
    name: "update",
    description: "each record reads, changes and writes one of 10,000 rows; Millrace's queue is ordered",
    workload: () => update(10_000),
    bullmqRate: 1_700,
    timesBullmq: 10
  }),
  race({
    name: "update-hot",
    description: "update on 5 rows",
    workload: () => update(5),
    bullmqRate: 1_200,
    timesBullmq: 10
  }),
  race({
    name: "select",
    description: "one raw SELECT and one insert a record",
    workload: () => select,
    bullmqRate: 2_900,
    timesBullmq: 1.5
  }),
  race({
    name: "transfer",
    description: "two lookups in a row and two updates, among 10,000 rows, on two workers",
    workload: () => transfer,
    bullmqRate: 1_300,
    timesBullmq: 6,
    settings: { number_of_workers: 2 }
  }),
  {
    name: "lookup-bad",
    description: "lookup and update, with a CHECK that refuses 1% of the records, and with none bad",
    records: 100_000,
    entries: [
      { contender: millrace("lookup"), workload: lookup() },
      { contender: millrace("lookup 1% bad"), workload: lookup(1) },
      { contender: millrace("update"), workload: update(10_000) },
      { contender: millrace("update 1% bad"), workload: update(10_000, 1) }
    ],
    targets: [ratio("lookup 1% bad", "lookup", "share", 1 / 3), ratio("update 1% bad", "update", "share", 1 / 3)]
  },
  {
    name: "memory",
    description: "get-or-create and update, and each with ten times the backlog and ten times the keys",
    records: 150_000,
    watchMemory: true,
    entries: [
      { contender: millrace("get-or-create N"), workload: getOrCreate(50_000) },
      { contender: millrace("get-or-create 10N"), workload: getOrCreate(500_000), scale: 10 },
      { contender: millrace("update N"), workload: update(10_000) },
      { contender: millrace("update 10N"), workload: update(100_000), scale: 10 }
    ],
    targets: [
      memoryGrowth("get-or-create 10N", "get-or-create N"),
      memoryGrowth("update 10N", "update N"),
      peakMemory(350)
    ]
  }
]
