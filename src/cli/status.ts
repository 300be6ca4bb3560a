import * as Console from "effect/Console"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import type { Config } from "../config/config.ts"
import { connectRedis } from "../source/connection.ts"
import { liveWorkers, type QueueStatus, readStatus, type WorkerStatus } from "../source/status.ts"
import { escapeLine } from "../telemetry/escape.ts"

export class StatusFailed extends Data.TaggedError("StatusFailed")<{ readonly message: string }> {}

/** Prints every configured queue and the live workers. */
export const status = (config: Config, json: boolean): Effect.Effect<void, StatusFailed> =>
  Effect.gen(function* () {
    const redis = yield* connectRedis(config.redis)
    const queues = yield* Effect.forEach(config.queues, (queue) => readStatus(redis, queue), {
      concurrency: "unbounded"
    })
    const workers = liveWorkers(queues)
    yield* Console.log(
      json ? escapeLine(JSON.stringify({ queues, workers })) : `${queueTable(queues)}\n\n${workerTable(workers)}`
    )
  }).pipe(
    Effect.scoped,
    Effect.mapError(({ message }) => new StatusFailed({ message: escapeLine(message) }))
  )

const queueTable = (queues: ReadonlyArray<QueueStatus>): string =>
  table(
    ["QUEUE", "WAITING", "IN FLIGHT", "DELAYED", "DEAD", "RATE/S", "STATE"],
    queues.map(({ name, waiting, inFlight, delayed, dead, recordsPerSecond: rate, state, cause }) => [
      name,
      waiting,
      inFlight,
      delayed,
      dead,
      rate !== null && rate >= 10 ? Math.round(rate) : rate,
      cause === null ? state : `${state}: ${cause}`
    ])
  )

const workerTable = (workers: ReadonlyArray<WorkerStatus>): string =>
  workers.length === 0
    ? "No live workers. Start some with: millrace run"
    : table(
        ["WORKER", "HOST", "PID", "UPTIME", "QUEUES"],
        workers.map(({ name, host, pid, uptimeSeconds, queues }) => [
          name,
          host,
          pid,
          describeUptime(uptimeSeconds),
          queues.join(", ")
        ])
      )

const describeUptime = (seconds: number): string => {
  const minutes = Math.floor(seconds / 60)
  const hours = Math.floor(minutes / 60)
  if (hours >= 24) return `${Math.floor(hours / 24)}d ${hours % 24}h`
  if (hours > 0) return `${hours}h ${minutes % 60}m`
  return minutes > 0 ? `${minutes}m ${seconds % 60}s` : `${seconds}s`
}

/** Text is escaped and set to the left, figures to the right. An unknown figure is a dash. */
const table = (header: ReadonlyArray<string>, rows: ReadonlyArray<ReadonlyArray<string | number | null>>): string => {
  const lines = [header, ...rows].map((row) => row.map((cell) => escapeLine(String(cell ?? "-"))))
  const widths = header.map((_, column) => Math.max(...lines.map((line) => line[column]?.length ?? 0)))
  const pad = (text: string, column: number): string =>
    typeof rows[0]?.[column] === "string" ? text.padEnd(widths[column] ?? 0) : text.padStart(widths[column] ?? 0)
  return lines.map((line) => line.map(pad).join("  ").trimEnd()).join("\n")
}
