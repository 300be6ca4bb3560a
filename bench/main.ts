import { writeFile } from "node:fs/promises"
import { availableParallelism, cpus } from "node:os"
import * as Console from "effect/Console"
import * as Effect from "effect/Effect"
import { runMain } from "../harness/exit.ts"
import { type Servers, startServers } from "../harness/servers.ts"
import { counted } from "../harness/text.ts"
import { attempt } from "../src/embedded/error.ts"
import { command } from "../src/redis/connection.ts"
import { drawChart } from "./chart.ts"
import { compare, type Report } from "./compare.ts"
import { comparisons } from "./comparisons.ts"
import { parseOptions, usage } from "./options.ts"
import { probes } from "./probes/probes.ts"
import { clearServers } from "./trial.ts"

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
    "Time runs from the first record claimed or read to the last committed.",
    "Ratios are taken within each round. A figure is the median of the rounds, with their range in brackets."
  ].join("\n")
})

const chartOf = ({ results }: Report): string =>
  drawChart(
    "Records a second",
    results
      .map(({ name, rate }) => ({ name, rate: rate.median, highlight: name === "Millrace" }))
      .toSorted((a, b) => b.rate - a.rate)
  )

const contendersOf = (name: string): Array<string> =>
  comparisons.find((it) => it.name === name)?.entries.map(({ contender }) => contender.name) ?? []

const save = (file: string | undefined, text: string) =>
  file === undefined ? Effect.void : attempt(`write ${file}`, () => writeFile(file, text))

runMain(
  Effect.gen(function* () {
    const names = [...comparisons, ...probes].map(({ name }) => name)
    const options = yield* parseOptions(process.argv.slice(2), names, contendersOf)
    if (options.help) return yield* Console.log(usage(names))
    const isChosen = ({ name }: { readonly name: string }) => options.only.includes(name)
    const servers = yield* startServers
    const setUp = yield* describeSetUp(servers)
    yield* Console.log(setUp)

    const figures = { setUp, comparisons: Array.of<Report>(), probes: Array.of<{ name: string; data: unknown }>() }
    // After every part, so that a failure keeps what came before it.
    const saveFigures = Effect.suspend(() => save(options.jsonFile, `${JSON.stringify(figures, null, 2)}\n`))
    for (const comparison of comparisons.filter(isChosen)) {
      const report = yield* compare(servers, comparison, options)
      figures.comparisons.push(report)
      yield* saveFigures
      if (report.name === "base") yield* save(options.chartFile, chartOf(report))
    }
    for (const { name, run } of probes.filter(isChosen)) {
      yield* Console.log(`\n${name}`)
      yield* clearServers(servers)
      const { lines, data } = yield* run(servers, options)
      yield* Console.log(lines.join("\n"))
      figures.probes.push({ name, data })
      yield* saveFigures
    }
  })
)
