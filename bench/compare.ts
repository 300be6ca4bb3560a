import * as Console from "effect/Console"
import * as Effect from "effect/Effect"
import type { Servers } from "../harness/servers.ts"
import type { Failure } from "../src/cli/exit.ts"
import { command } from "../src/redis/connection.ts"
import { type Contents, expectedContents } from "./checksum.ts"
import type { Contender } from "./contender.ts"
import { figureOf, formatRounded } from "./figure.ts"
import type { Options } from "./options.ts"
import { turns } from "./rounds.ts"
import { type Summary, summarize, tabulate } from "./summary.ts"
import type { Target } from "./target.ts"
import { runTrial } from "./trial.ts"
import type { Verdict } from "./verdict.ts"
import type { AnyWorkload } from "./workload.ts"

export interface Entry {
  readonly contender: Contender
  readonly workload: AnyWorkload
  /** Its records, as a multiple of the comparison's. Left out, 1. */
  readonly scale?: number
}

export interface Comparison {
  readonly name: string
  readonly description: string
  readonly records: number
  readonly watchMemory?: boolean
  /** The table's ratios are to the first. */
  readonly entries: ReadonlyArray<Entry>
  readonly targets: ReadonlyArray<Target>
}

export interface Report {
  readonly name: string
  readonly description: string
  readonly results: ReadonlyArray<Summary>
  readonly verdicts: ReadonlyArray<Verdict>
}

const canRun = ({ name, whyNot = Effect.succeed(undefined) }: Contender): Effect.Effect<boolean> =>
  Effect.flatMap(whyNot, (why) =>
    why === undefined ? Effect.succeed(true) : Effect.as(Console.log(`  ${name} is left out: ${why}`), false)
  )

/** Runs the entries in turn for some rounds, and prints what came of it. */
export const compare = (servers: Servers, comparison: Comparison, options: Options): Effect.Effect<Report, Failure> =>
  Effect.gen(function* () {
    const { name, description, entries, targets, watchMemory } = comparison
    yield* Console.log(`\n${name}: ${description}`)
    const tallies = entries.map(({ contender, workload, scale = 1 }) => {
      const records = Math.max(1, Math.round((options.records ?? comparison.records) * scale))
      return {
        contender,
        workload,
        result: { name: contender.name, records, rates: Array.of<number>(), peaksMb: Array.of<number>() }
      }
    })
    const asked = tallies.filter(({ contender }) => options.contenders?.includes(contender.name) ?? true)
    const chosen = yield* Effect.filter(asked, ({ contender }) => canRun(contender))
    const expectations = new Map<string, Contents>()
    for (const [round, { contender, workload, result }] of turns(chosen, options.rounds)) {
      const { records } = result
      const key = `${workload.name}:${records}`
      const expected = expectations.get(key) ?? expectedContents(workload, records)
      expectations.set(key, expected)
      const { rate, peaksMb } = yield* runTrial(contender, { servers, workload, records }, expected, watchMemory)
      result.rates.push(rate)
      if (watchMemory) result.peaksMb.push(figureOf(peaksMb).highest)
      yield* Console.log(`  Round ${round}, ${result.name}: ${formatRounded(rate)} records a second, rows checked`)
    }
    // Frees the spare backlogs.
    yield* command(servers.redis, () => servers.redis.flushall())

    const results = summarize(chosen.map(({ result }) => result))
    // A contender that was left out has no rates, so its targets have no figure.
    const everyResult = tallies.map(({ result }) => result)
    const verdicts = targets.map((target) => target(everyResult))
    yield* Console.log(["", ...tabulate(results), ...verdicts.map(({ text }) => text)].join("\n"))
    return { name, description, results, verdicts }
  })
