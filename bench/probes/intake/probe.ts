import { randomBytes } from "node:crypto"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import * as Effect from "effect/Effect"
import { startProgram } from "../../../harness/program.ts"
import type { Servers } from "../../../harness/servers.ts"
import { lastCommitMs } from "../../../harness/stopwatch.ts"
import { formatCount } from "../../../harness/text.ts"
import { freePort } from "../../../src/embedded/server.ts"
import { jiti } from "../../contenders/peer.ts"
import type { Options } from "../../options.ts"
import { turns } from "../../rounds.ts"
import { summarize, tabulate } from "../../summary.ts"
import { rate, ratio } from "../../target.ts"
import { base } from "../../workloads/base/workload.ts"
import type { Probe } from "../probe.ts"
import { cleanServers, serveQueues, untilStored, waitFor } from "../stage.ts"
import type { Settings as BareSettings } from "./bare-server.ts"
import type { Settings as Load } from "./producer.ts"

const targets = [ratio("Intake", "Bare Node", "share", 0.5), rate("Intake, JSON Lines", 50_000)]

const single = { perRequest: 1, connections: 64 }
const lines = { perRequest: 1_000, connections: 4 }

const startBeside = (file: string, settings: BareSettings | Load) =>
  startProgram({
    name: file,
    program: process.execPath,
    files: { "settings.json": JSON.stringify(settings) },
    args: (folder) => [jiti, fileURLToPath(new URL(file, import.meta.url)), join(folder, "settings.json")]
  })

/** Records a second, from the first request to the last commit. */
const runRound = Effect.fnUntraced(function* (servers: Servers, isBare: boolean, load: Omit<Load, "port" | "token">) {
  yield* cleanServers(servers)
  const [port, token] = [yield* freePort, randomBytes(32).toString("hex")]
  const processor = yield* serveQueues(servers, [base.queue], {}, isBare ? undefined : { port, token })
  if (isBare) {
    const bare = yield* startBeside("bare-server.ts", { queue: base.queue, redisUrl: servers.redisServer.url, port })
    const isListening = Effect.sync(() => bare.lastOutput().includes("Listening"))
    yield* waitFor(bare, "the bare server", isListening)
  }
  const producer = yield* startBeside("producer.ts", { ...load, port, token })
  yield* producer.finished
  yield* untilStored(servers, processor, load.records)
  const endedAtMs = yield* lastCommitMs(servers.sql, base.table)
  const beganAtMs = Number(/Began at (\d+)/.exec(producer.lastOutput())?.[1])
  return (load.records / ((endedAtMs ?? Number.NaN) - beganAtMs)) * 1000
}, Effect.scoped)

/** From an HTTP producer to stored rows, against a bare Node server in front of the same workers. */
export const intake: Probe = {
  name: "intake",
  run: Effect.fnUntraced(function* (servers: Servers, { records = 200_000, rounds }: Options) {
    const contender = (name: string, isBare: boolean, shape: typeof single, records: number) => ({
      name,
      records,
      rates: Array.of<number>(),
      round: runRound(servers, isBare, { ...shape, records })
    })
    const contenders = [
      contender("Bare Node", true, single, records),
      contender("Intake", false, single, records),
      contender("Intake, JSON Lines", false, lines, 5 * records)
    ]
    for (const [, { rates, round }] of turns(contenders, rounds)) rates.push(yield* round)
    const results = summarize(contenders.map(({ name, records, rates }) => ({ name, records, rates, peaksMb: [] })))
    const verdicts = targets.map((target) => target(results))
    return {
      lines: [
        `First request to last commit, rows checked: a record a request on ${single.connections} connections, ` +
          `or ${formatCount(lines.perRequest)} lines on ${lines.connections}`,
        ...tabulate(results),
        ...verdicts.map(({ text }) => text)
      ],
      data: { results, verdicts }
    }
  })
}
