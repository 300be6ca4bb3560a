import * as Effect from "effect/Effect"
import { Stopped } from "../../harness/exit.ts"
import { pushRecords, type Servers } from "../../harness/servers.ts"
import { alignColumns, counted, formatCount } from "../../harness/text.ts"
import { mainKeys } from "../../src/config/keys.ts"
import { command } from "../../src/redis/connection.ts"
import { base } from "../workloads/base/workload.ts"
import { type Probe, verdict } from "./probe.ts"
import { childrenOf } from "./processes.ts"
import { cleanServers, millraceBinary, serveQueues, untilStored } from "./stage.ts"

const queues = Array.from({ length: 20 }, (_, index) => `${base.queue}-${index + 1}`)
/** V8 goes on collecting the garbage of start-up for some seconds. */
const settlingSeconds = 20
const measuredSeconds = 15
const recordsPerQueue = 10_000
const allowedCoreShare = 0.02

/** The supervisor, then its workers, which name themselves in their process titles. */
const millraceProcesses = () =>
  childrenOf(process.pid)
    .filter(({ commandLine }) => commandLine.includes(millraceBinary))
    .flatMap((supervisor) => [
      { ...supervisor, name: "supervisor" },
      ...childrenOf(supervisor.pid)
        .filter(({ commandLine }) => commandLine.startsWith("millrace "))
        .map((worker) => ({ ...worker, name: worker.commandLine.replace("millrace ", "") }))
    ])

const measureCpu = Effect.fnUntraced(function* (measuredSeconds: number) {
  const before = millraceProcesses()
  const startMs = performance.now()
  yield* Effect.sleep(measuredSeconds * 1000)
  const after = millraceProcesses()
  const seconds = (performance.now() - startMs) / 1000
  if (before.length < 2 || before.map(({ pid }) => pid).join() !== after.map(({ pid }) => pid).join()) {
    return yield* new Stopped({ message: "The supervisor and its workers did not stay up while idle." })
  }
  return after.map(({ name, cpuSeconds }, index) => ({
    name,
    coreShare: (cpuSeconds - Number(before[index]?.cpuSeconds)) / seconds
  }))
})

const countConnections = ({ sql }: Servers) =>
  Effect.map(
    sql<{ count: number }>`SELECT count(*)::int AS count FROM pg_stat_activity WHERE application_name = 'millrace'`,
    ([row]) => row?.count ?? 0
  )

/** The records wait under other keys, and reach all queues in one transaction, so that all are busy at once. */
const fillQueues = Effect.fnUntraced(function* ({ redis }: Servers) {
  const release = redis.multi()
  for (const [index, queue] of queues.entries()) {
    yield* pushRecords(redis, `staged-${queue}`, recordsPerQueue, (i) => base.record(index * recordsPerQueue + i))
    release.rename(`staged-${queue}`, queue)
  }
  yield* command(redis, () => release.exec())
})

type Shares = ReadonlyArray<{ readonly name: string; readonly coreShare: number }>

const totalShare = (shares: Shares) => shares.reduce((sum, { coreShare }) => sum + coreShare, 0)

const listShares = (shares: Shares) =>
  alignColumns(shares.map(({ name, coreShare }) => [name, `${(coreShare * 100).toFixed(2)}%`]))

/** What many empty queues cost, and how many connections they take once they all have records. */
export const idle: Probe = {
  name: "idle",
  run: Effect.fnUntraced(function* (servers: Servers) {
    if (process.platform !== "linux") return yield* new Stopped({ message: "The idle probe needs Linux's /proc." })
    yield* cleanServers(servers)
    const processor = yield* serveQueues(servers, queues)
    yield* Effect.sleep(settlingSeconds * 1000)
    const processes = yield* measureCpu(measuredSeconds)
    const whenIdle = yield* countConnections(servers)

    let atPeak = whenIdle
    const watchConnections = Effect.gen(function* () {
      atPeak = Math.max(atPeak, yield* countConnections(servers))
      yield* Effect.sleep("10 millis")
    }).pipe(Effect.forever)
    yield* fillQueues(servers)
    yield* Effect.raceFirst(untilStored(servers, processor, queues.length * recordsPerQueue), watchConnections)

    const workers = processes.length - 1
    const poolSize = Number(mainKeys.poolSize.default)
    const limit = workers * poolSize
    const coreShare = totalShare(processes)
    const cpuMet = coreShare < allowedCoreShare
    const connectionsMet = atPeak <= limit
    return {
      lines: [
        `Idle on ${queues.length} queues: share of one core over ${measuredSeconds} s, ${settlingSeconds} s after start`,
        ...listShares([...processes, { name: "total", coreShare }]),
        verdict(`under ${allowedCoreShare * 100}% of a core, all processes together`, cpuMet),
        `  PostgreSQL connections: ${whenIdle} when idle, and a peak of ${atPeak} with ` +
          `${formatCount(recordsPerQueue)} records on every queue, rows checked`,
        verdict(
          `at most ${limit} connections, for ${counted(workers, "worker")} at pool_size ${poolSize}`,
          connectionsMet
        )
      ],
      data: {
        queues: queues.length,
        cpu: { settlingSeconds, measuredSeconds, processes, coreShare, allowedCoreShare, met: cpuMet },
        connections: { whenIdle, atPeak, workers, poolSize, limit, met: connectionsMet },
        met: cpuMet && connectionsMet
      }
    }
  }, Effect.scoped)
}

/** Each queue is swept once in the first minute. In the second, V8 compacts the heap that the start has left, once. */
const many = { queues: 500, measuredSeconds: 120, allowedCoreShare: 0.03 }

/** What 500 empty queues cost one worker, over four rounds of its slowest upkeep, and that it still wakes for a record. */
export const manyIdle: Probe = {
  name: "many-idle",
  run: Effect.fnUntraced(function* (servers: Servers) {
    if (process.platform !== "linux") return yield* new Stopped({ message: "The idle probe needs Linux's /proc." })
    yield* cleanServers(servers)
    const names = Array.from({ length: many.queues }, (_, index) => `${base.queue}-${index + 1}`)
    const processor = yield* serveQueues(servers, names, { number_of_workers: 1 })
    yield* Effect.sleep("1 minute")
    const secondMinute = totalShare(yield* measureCpu(60))
    const processes = yield* measureCpu(many.measuredSeconds)
    const pushedAtMs = performance.now()
    yield* pushRecords(servers.redis, `${base.queue}-${many.queues}`, 1, base.record)
    yield* untilStored(servers, processor, 1)
    const wakeMs = Math.round(performance.now() - pushedAtMs)

    const coreShare = totalShare(processes)
    const met = coreShare < many.allowedCoreShare
    return {
      lines: [
        `Idle on ${many.queues} queues: share of one core over ${many.measuredSeconds} s, two minutes after start`,
        ...listShares([...processes, { name: "total", coreShare }]),
        verdict(`under ${many.allowedCoreShare * 100}% of a core, all processes together`, met),
        `  In the minute before that, they used ${(secondMinute * 100).toFixed(2)}%`,
        `  A record pushed to the last queue was seen stored ${wakeMs} ms later`
      ],
      data: { ...many, processes, coreShare, secondMinute, wakeMs, met }
    }
  }, Effect.scoped)
}
