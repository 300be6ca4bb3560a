import { parseArgs } from "node:util"
import * as Effect from "effect/Effect"
import { Stopped } from "../demo/exit.ts"

export interface Options {
  readonly help: boolean
  /** Undefined for each workload's own number. */
  readonly records: number | undefined
  readonly rounds: number
}

export const usage: string = `Usage: npm run bench -- [--records N] [--rounds N]

  --records N   Records in each run. Default: the workload's own, 1,000,000 for base
  --rounds N    Runs of each contender. Default: 3`

const positiveInteger = (flag: string, text: string): number => {
  if (/^[1-9]\d*([,_]\d{3})*$/.test(text)) return Number(text.replace(/[,_]/g, ""))
  throw new Error(`--${flag} takes a whole number above 0, not ${JSON.stringify(text)}`)
}

export const parseOptions = (args: Array<string>): Effect.Effect<Options, Stopped> =>
  Effect.try({
    try: () => {
      const { values } = parseArgs({
        args,
        options: { help: { type: "boolean", short: "h" }, records: { type: "string" }, rounds: { type: "string" } }
      })
      return {
        help: values.help ?? false,
        records: values.records === undefined ? undefined : positiveInteger("records", values.records),
        rounds: positiveInteger("rounds", values.rounds ?? "3")
      }
    },
    catch: (error) => new Stopped({ message: `${error instanceof Error ? error.message : error}\n${usage}` })
  })
