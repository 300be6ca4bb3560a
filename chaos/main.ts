import { mkdirSync, writeFileSync } from "node:fs"
import { dirname } from "node:path"
import { fileURLToPath } from "node:url"
import * as Console from "effect/Console"
import * as Effect from "effect/Effect"
import { runMain, Stopped } from "../harness/exit.ts"
import { addFindings, check, describeFindings, isClean } from "./check.ts"
import type { Run } from "./millrace.ts"
import { type Options, readOptions } from "./options.ts"
import { DECK, type Fault, planFaults } from "./plan.ts"
import { setStage } from "./stage.ts"
import { storm } from "./storm.ts"

const keepLog = (run: Run, seed: number): Effect.Effect<void> =>
  Effect.suspend(() => {
    const file = fileURLToPath(new URL(`../.cache/chaos/seed-${seed}.log`, import.meta.url))
    mkdirSync(dirname(file), { recursive: true })
    writeFileSync(file, run.log())
    return Console.error(`Failed, with seed ${seed}. The output of millrace run is in ${file}`)
  })

const runSeed = Effect.fnUntraced(function* (seed: number, options: Options) {
  const faults = planFaults(seed, options.faults)
  yield* Console.log(`Seed ${seed}: ${faults.length} faults.`)
  const stage = yield* setStage(options.dist)
  const { run, clients } = stage
  return yield* Effect.gen(function* () {
    const workload = yield* storm(stage, faults, { seed, records: options.records })
    yield* run.stop("SIGTERM")
    const findings = yield* Effect.promise(() => check(clients, workload, run.visits()))
    if (!isClean(findings)) return yield* new Stopped({ message: describeFindings(findings) })
    if (!(yield* run.succeeded)) return yield* new Stopped({ message: "millrace run did not exit 0 on SIGTERM." })
    yield* Console.log(`Seed ${seed} passed, with ${workload.records} events.`)
    return { faults, findings }
  }).pipe(Effect.tapErrorCause(() => keepLog(run, seed)))
}, Effect.scoped)

const describeFaults = (faults: ReadonlyArray<Fault>): string =>
  [
    `Struck with ${faults.length} faults.`,
    ...new Set(DECK.map(({ kind }) => `  ${kind}: ${faults.filter((fault) => fault.kind === kind).length}`))
  ].join("\n")

runMain(
  Effect.gen(function* () {
    const options = yield* readOptions(process.argv.slice(2))
    const runs = yield* Effect.forEach(options.seeds, (seed) => runSeed(seed, options))
    yield* Console.log(describeFaults(runs.flatMap(({ faults }) => faults)))
    yield* Console.log(describeFindings(runs.map(({ findings }) => findings).reduce(addFindings)))
    yield* Console.log(`Passed in ${Math.round(process.uptime())} s.`)
  })
)
