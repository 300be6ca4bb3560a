import { fileURLToPath } from "node:url"
import * as Console from "effect/Console"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { Stopped } from "../../harness/exit.ts"
import { startProgram } from "../../harness/program.ts"
import { counted, formatCount } from "../../harness/text.ts"
import { attempt } from "../../src/embedded/error.ts"
import type { Contender } from "../contender.ts"
import type { AnyWorkload } from "../workload.ts"
import { callsAtOnce, fetchText } from "../workloads/calls/client.ts"
import { jiti } from "./peer.ts"

const script = fileURLToPath(new URL("../workloads/calls/server.ts", import.meta.url))
const pollMs = 20

const decodeCounts = Schema.decodeSync(Schema.parseJson(Schema.Struct({ calls: Schema.Int, mostAtOnce: Schema.Int })))

/** Gives the server's port. */
const startServer = Effect.gen(function* () {
  const args = () => [jiti, script]
  const server = yield* startProgram({ name: "The HTTP server", program: process.execPath, files: {}, args })
  while (server.isRunning()) {
    const port = /^listening\|(\d+)\|$/m.exec(server.lastOutput())?.[1]
    if (port !== undefined) return Number(port)
    yield* Effect.sleep(pollMs)
  }
  return yield* new Stopped({ message: `The HTTP server did not start:\n${server.lastOutput()}` })
})

const addressedTo = (port: number, workload: AnyWorkload): AnyWorkload => ({
  ...workload,
  name: `${workload.name}, port ${port}`,
  record: (index) => JSON.stringify({ ...JSON.parse(String(workload.record(index))), port })
})

const checkCalls = Effect.fnUntraced(function* (name: string, port: number, records: number) {
  const { calls, mostAtOnce } = yield* attempt("count the calls", () => fetchText(port, "/counts").then(decodeCounts))
  const made = `${name} made ${counted(calls, "call")}, at most ${formatCount(mostAtOnce)} at once`
  if (calls === records && mostAtOnce <= callsAtOnce) return yield* Console.log(`  ${made}`)
  return yield* new Stopped({ message: `${made}. Expected ${formatCount(records)}, at most ${callsAtOnce} at once.` })
})

/** Gives each trial a fresh server to call, and fails it unless it made one call a record, within the concurrency. */
export const calling = ({ name, prepare }: Contender): Contender => ({
  name,
  prepare: Effect.fnUntraced(function* (trial) {
    const port = yield* startServer
    const run = yield* prepare({ ...trial, workload: addressedTo(port, trial.workload) })
    return Effect.zipLeft(run, checkCalls(name, port, trial.records))
  })
})
