import { dirname, join } from "node:path"
import { fileURLToPath } from "node:url"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { Stopped } from "../../harness/exit.ts"
import { type Running, startProgram } from "../../harness/program.ts"
import type { Failure } from "../../src/cli/exit.ts"
import type { EmbeddedError } from "../../src/embedded/error.ts"
import type { Contender, Trial } from "../contender.ts"
import type { Order, Pace } from "../peers/produce.ts"
import { serveQueues } from "../probes/stage.ts"
import { jiti, printedStartMs } from "./peer.ts"

/** Starts a program of the folder `peers` that enqueues in PostgreSQL, or works such a queue. */
export const startWithOrder = (
  name: string,
  { servers, workload, records }: Trial,
  pace: Pace,
  node: string,
  ...more: Array<string>
): Effect.Effect<Running, EmbeddedError, Scope.Scope> => {
  const work = join(dirname(workload.handler), "peers.ts")
  const order: Order = { ...pace, postgresUrl: servers.postgresServer.url, queue: workload.queue, records, work }
  const lines = Array.from({ length: records }, (_, index) => workload.record(index))
  const files = { "order.json": JSON.stringify(order), "records.jsonl": lines.join("\n") }
  const script = fileURLToPath(new URL(`../peers/${name}.ts`, import.meta.url))
  return startProgram({ name, program: node, files, args: (folder) => [jiti, script, folder, ...more] })
}

/** Counting is slow, so it is seldom done. The time comes from the last commit. */
export const untilAllStored = (
  { servers: { sql }, workload, records }: Trial,
  worker: Running
): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    const count = sql<{ rows: number }>`SELECT count(*)::int AS rows FROM ${sql(workload.table)}`
    while (((yield* Effect.delay(count, "500 millis"))[0]?.rows ?? 0) < records) {
      if (!worker.isRunning()) return yield* new Stopped({ message: `The worker ended:\n${worker.lastOutput()}` })
    }
  })

/** The real `millrace run` with the default config, up and idle. The clock starts with the first `millrace.push`. */
export const outbox = (pace: Pace): Contender => ({
  name: "Outbox",
  prepare: (trial) =>
    Effect.map(serveQueues(trial.servers, [trial.workload.queue]), (worker) =>
      startWithOrder("outbox", trial, pace, process.execPath).pipe(
        Effect.flatMap(printedStartMs),
        Effect.tap(untilAllStored(trial, worker))
      )
    )
})
