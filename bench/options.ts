import { accessSync, constants } from "node:fs"
import { dirname } from "node:path"
import { parseArgs } from "node:util"
import * as Effect from "effect/Effect"
import { Stopped } from "../harness/exit.ts"
import { defaultRounds } from "./rounds.ts"

export interface Options {
  readonly help: boolean
  /** The comparisons and probes to run. */
  readonly only: ReadonlyArray<string>
  /** Undefined for all. */
  readonly contenders: ReadonlyArray<string> | undefined
  /** Undefined for each comparison's own number. */
  readonly records: number | undefined
  readonly rounds: number | undefined
  readonly jsonFile: string | undefined
  readonly chartFile: string | undefined
}

export const usage = (names: ReadonlyArray<string>): string => `Usage: npm run bench -- [options]

  --only A,B     Run only these, of: ${names.join(", ")}
  --contenders A,B
                 Run only these rows of each comparison, such as Millrace,BullMQ. Targets that need others are not measured
  --records N    Records in each run; some contenders get a part or a multiple. Default: the comparison's own, 1,000,000 for base
                 For console: the table's rows, with a tenth as many dead letters. Default: 1,000,000
                 For intake: single requests, with five times as many lines. Default: 200,000
                 The other probes, latency among them, have fixed loads
  --rounds N     Runs of each contender, also for latency and intake. Default: ${defaultRounds}
                 For console: requests for each page after its first. Default: 5
  --json FILE    Write every figure to this file, with each round's unrounded measurements
  --chart FILE   Draw the base comparison as SVG`

const positiveInteger = (flag: string, text: string): number => {
  if (/^[1-9]\d*([,_]\d{3})*$/.test(text)) return Number(text.replace(/[,_]/g, ""))
  throw new Error(`--${flag} takes a whole number above 0, not ${JSON.stringify(text)}`)
}

/** Checked now, because a file that cannot be written would waste the whole run. */
const writable = (file: string | undefined): string | undefined => {
  if (file !== undefined) accessSync(dirname(file), constants.W_OK)
  return file
}

const choose = (flag: string, text: string, choices: ReadonlyArray<string>): Array<string> =>
  text.split(",").map((part) => {
    const choice = choices.find((name) => name.toLowerCase() === part.trim().toLowerCase())
    if (choice !== undefined) return choice
    throw new Error(`--${flag} takes ${choices.join(", ") || "nothing here"}, not ${JSON.stringify(part.trim())}`)
  })

export const parseOptions = (
  args: Array<string>,
  names: ReadonlyArray<string>,
  contendersOf: (name: string) => ReadonlyArray<string>
): Effect.Effect<Options, Stopped> =>
  Effect.try({
    try: () => {
      const text = { type: "string" } as const
      const { values } = parseArgs({
        args,
        options: {
          help: { type: "boolean", short: "h" },
          only: text,
          contenders: text,
          records: text,
          rounds: text,
          json: text,
          chart: text
        }
      })
      const only = values.only === undefined ? names : choose("only", values.only, names)
      const contenders = [...new Set(only.flatMap(contendersOf))]
      if (values.chart !== undefined && !only.includes("base")) throw new Error("--chart draws base: add it to --only")
      return {
        help: values.help ?? false,
        only,
        contenders: values.contenders === undefined ? undefined : choose("contenders", values.contenders, contenders),
        records: values.records === undefined ? undefined : positiveInteger("records", values.records),
        rounds: values.rounds === undefined ? undefined : positiveInteger("rounds", values.rounds),
        jsonFile: writable(values.json),
        chartFile: writable(values.chart)
      }
    },
    catch: (error) => new Stopped({ message: `${error instanceof Error ? error.message : error}\n${usage(names)}` })
  })
