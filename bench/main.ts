import { availableParallelism, cpus } from "node:os"
import * as Console from "effect/Console"
import * as Effect from "effect/Effect"
import { runMain } from "../demo/exit.ts"
import { type Servers, startServers } from "../demo/servers.ts"
import { counted, formatCount } from "../demo/text.ts"
import { command } from "../src/source/connection.ts"
import { expectedChecksum } from "./checksum.ts"
import type { Contender } from "./contender.ts"
import { copy } from "./contenders/copy.ts"
import { millrace } from "./contenders/millrace.ts"
import { type Options, parseOptions, usage } from "./options.ts"
import { summarize } from "./summary.ts"
import { runTrial } from "./trial.ts"
import type { Workload } from "./workload.ts"
import { base } from "./workloads/base/workload.ts"

interface Comparison {
  readonly workload: Workload
  /** Ratios are to the first. */
  readonly contenders: ReadonlyArray<Contender>
}

const comparisons: ReadonlyArray<Comparison> = [{ workload: base, contenders: [copy, millrace] }]

const compare = Effect.fnUntraced(function* (servers: Servers, { workload, contenders }: Comparison, options: Options) {
  const records = options.records ?? workload.defaultRecords
  yield* Console.log(`\nWorkload ${workload.name}: ${formatCount(records)} ${workload.description}`)
  const expected = expectedChecksum(workload, records)
  const results = contenders.map((contender) => ({ contender, name: contender.name, rates: Array.of<number>() }))
  for (let round = 1; round <= options.rounds; round++) {
    // Every other round runs backwards, so that a machine that drifts favours nobody.
    for (const { contender, name, rates } of round % 2 === 1 ? results : results.toReversed()) {
      const rate = yield* runTrial(contender, { servers, workload, records }, expected)
      rates.push(rate)
      yield* Console.log(`  Round ${round}, ${name}: ${formatCount(rate)} records a second, rows checked`)
    }
  }
  yield* Console.log(["", ...summarize(results)].join("\n"))
})

/** The settings as the servers report them. */
const describeSetUp = Effect.fnUntraced(function* ({ sql, redis }: Servers) {
  const [postgres] = yield* sql<{ version: string; fsync: string; commit: string }>`
    SELECT split_part(current_setting('server_version'), ' ', 1) AS version,
      current_setting('fsync') AS fsync, current_setting('synchronous_commit') AS commit`
  const info = yield* command(redis, () => redis.info())
  return [
    `${counted(availableParallelism(), "core")} (${cpus()[0]?.model}), Node ${process.versions.node}`,
    `PostgreSQL ${postgres?.version}, fsync ${postgres?.fsync}, synchronous_commit ${postgres?.commit}`,
    `Redis ${/^redis_version:(\S+)/m.exec(info)?.[1]}, appendonly ${/^aof_enabled:1/m.test(info) ? "yes" : "no"}`,
    "Time runs from the first record claimed or read to the last committed."
  ].join("\n")
})

runMain(
  Effect.gen(function* () {
    const options = yield* parseOptions(process.argv.slice(2))
    if (options.help) return yield* Console.log(usage)
    const servers = yield* startServers
    yield* Console.log(yield* describeSetUp(servers))
    for (const comparison of comparisons) yield* compare(servers, comparison, options)
  })
)
