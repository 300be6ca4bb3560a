import { Queue } from "bullmq"
import * as Console from "effect/Console"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Running } from "../../../harness/program.ts"
import type { Servers } from "../../../harness/servers.ts"
import { formatCount } from "../../../harness/text.ts"
import type { Failure } from "../../../src/cli/exit.ts"
import { startPeer } from "../../contenders/peer.ts"
import { formatValue, median } from "../../figure.ts"
import type { Options } from "../../options.ts"
import { turns } from "../../rounds.ts"
import { base } from "../../workloads/base/workload.ts"
import type { Probe } from "../probe.ts"
import { cleanServers, serveQueues, untilStored, waitFor } from "../stage.ts"
import { findingsAt } from "./findings.ts"
import { arrivalsMs, type Load, type Push, pushAt } from "./load.ts"

/** V8 compiles a record's path for about ten seconds at this rate, and would take minutes on a trickle. */
const warmUp: Load = { recordsPerSecond: 1_000, seconds: 12 }
const steady: Load = { recordsPerSecond: 1_000, seconds: 3 }
const trickle: Load = { recordsPerSecond: 20, seconds: 11 }

/** Starts a fresh processor, and gives the way in which its producers push. */
type Start = (servers: Servers) => Effect.Effect<{ processor: Running; push: Push }, Failure, Scope.Scope>

const startMillrace: Start = (servers) =>
  Effect.map(serveQueues(servers, [base.queue]), (processor) => ({
    processor,
    push: (record) => servers.redis.lpush(base.queue, record)
  }))

const startBullmq: Start = Effect.fnUntraced(function* (servers: Servers) {
  const processor = yield* startPeer("bullmq", { servers, workload: base })
  const hasStarted = Effect.sync(() => processor.lastOutput().includes("started|"))
  yield* waitFor(processor, "BullMQ to start", hasStarted)
  const queue = yield* Effect.acquireRelease(
    Effect.sync(() => new Queue(base.queue, { connection: servers.redis })),
    (queue) => Effect.promise(() => queue.close())
  )
  yield* Effect.promise(() => queue.waitUntilReady())
  const push: Push = (record) => queue.add("reading", JSON.parse(record), { removeOnComplete: true })
  return { processor, push }
})

/**
 * Each record's time from push to commit. Commit timestamps are read afterwards, so nothing watches the table
 * meanwhile. PostgreSQL takes them just before it flushes the commit, which leaves out one flush for everybody.
 */
const runRound = Effect.fnUntraced(function* (servers: Servers, start: Start, round: number) {
  const { sql } = servers
  yield* cleanServers(servers)
  const { processor, push } = yield* start(servers)
  let pushed = 0
  const measure = Effect.fnUntraced(function* (load: Load) {
    const firstSeq = pushed
    const pushedAtMs = yield* pushAt(push, arrivalsMs(load, firstSeq + round), firstSeq)
    pushed += pushedAtMs.length
    // The last records are not to compete with the check.
    yield* Effect.sleep("100 millis")
    // Nor does one load leave a backlog to the next.
    yield* untilStored(servers, processor, pushed)
    const commits = yield* sql<{ seq: number; ms: number }>`
      SELECT seq, (extract(epoch FROM pg_xact_commit_timestamp(xmin)) * 1000)::float8 AS ms
      FROM ${sql(base.table)} WHERE seq >= ${firstSeq}`
    return commits.map(({ seq, ms }) => ms - Number(pushedAtMs[seq - firstSeq]))
  })
  yield* measure(warmUp)
  return { steadyMs: yield* measure(steady), trickleMs: yield* measure(trickle) }
}, Effect.scoped)

const contender = (name: string, start: Start) => ({
  name,
  start,
  steadyMs: Array.of<Array<number>>(),
  trickleMs: Array.of<Array<number>>()
})

const describe = ({ recordsPerSecond, seconds }: Load) => `${seconds} s at ${formatCount(recordsPerSecond)} a second`

/** Push to committed row under a light load and under a trickle, against BullMQ. */
export const latency: Probe = {
  name: "latency",
  run: Effect.fnUntraced(function* (servers: Servers, { rounds }: Options) {
    yield* Console.log(
      `Push to commit, in a fresh process after a warm-up of ${describe(warmUp)}: ` +
        `${describe(steady)}, then ${describe(trickle)}`
    )
    const [millrace, bullmq] = [contender("Millrace", startMillrace), contender("BullMQ", startBullmq)]
    for (const [round, it] of turns([millrace, bullmq], rounds)) {
      const { steadyMs, trickleMs } = yield* runRound(servers, it.start, round)
      it.steadyMs.push(steadyMs)
      it.trickleMs.push(trickleMs)
      const medians = [steadyMs, trickleMs].map((ms) => formatValue(median(ms), "ms")).join(" and ")
      yield* Console.log(`  Round ${round}, ${it.name}: medians of ${medians}, rows checked`)
    }
    const findings = [
      findingsAt(steady.recordsPerSecond, millrace.steadyMs, bullmq.steadyMs),
      findingsAt(trickle.recordsPerSecond, millrace.trickleMs, bullmq.trickleMs)
    ]
    return { lines: findings.flatMap(({ lines }) => lines), data: findings.map(({ data }) => data) }
  })
}
