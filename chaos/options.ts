import { existsSync } from "node:fs"
import { join, resolve } from "node:path"
import { fileURLToPath } from "node:url"
import { parseArgs } from "node:util"
import * as Effect from "effect/Effect"
import { Stopped } from "../harness/exit.ts"

export interface Options {
  /** Each has a run of its own, on fresh servers. */
  readonly seeds: ReadonlyArray<number>
  /** The fewest events of a run. More are fed for as long as faults remain. */
  readonly records: number
  /** Of each run. */
  readonly faults: number
  /** The build under test. */
  readonly dist: string
}

const USAGE = "Usage: npm run chaos -- [--seed N] [--seeds N] [--records N] [--faults N] [--dist DIR]"

const wholeNumber = (name: string, text: string, least: number, most: number): number => {
  if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text)
  throw new Error(`--${name} must be a whole number from ${least} to ${most}, not "${text}"`)
}

const parse = (args: Array<string>): Options => {
  const { values } = parseArgs({
    args,
    options: {
      seed: { type: "string", default: "1" },
      seeds: { type: "string", default: "1" },
      records: { type: "string", default: "100000" },
      faults: { type: "string", default: "100" },
      dist: { type: "string", default: fileURLToPath(new URL("../dist", import.meta.url)) }
    }
  })
  // npm runs a script in the package's folder, and says here where the user was.
  const dist = resolve(process.env.INIT_CWD ?? ".", values.dist)
  // Without its own package.json, a copy would give the handlers the "millrace" of this checkout.
  const missing = ["cli/main.js", "../package.json", "../migrations"].find((path) => !existsSync(join(dist, path)))
  if (missing !== undefined) throw new Error(`${dist} is no build of Millrace: it lacks ${missing}`)
  const faults = wholeNumber("faults", values.faults, 0, 10_000)
  const records = wholeNumber("records", values.records, 1, 10_000_000)
  const first = wholeNumber("seed", values.seed, 0, 2 ** 32 - 1)
  const seeds = Array.from({ length: wholeNumber("seeds", values.seeds, 1, 1_000) }, (_, i) => (first + i) % 2 ** 32)
  return { seeds, records, faults, dist }
}

export const readOptions = (args: Array<string>): Effect.Effect<Options, Stopped> =>
  Effect.try({
    try: () => parse(args),
    catch: (error) => new Stopped({ message: `${error instanceof Error ? error.message : error}\n${USAGE}` })
  })
