import { formatCount } from "../harness/text.ts"
import { median, percent, type Result } from "./summary.ts"

/** A figure that a comparison should reach. */
export interface Target {
  readonly name: string
  readonly unit: "share" | "times" | "MB"
  readonly atLeast?: number
  readonly atMost?: number
  /** NaN where the figure could not be taken. */
  readonly measure: (results: ReadonlyArray<Result>) => number
}

export interface Verdict extends Omit<Target, "measure"> {
  readonly value: number
  readonly outcome: "met" | "missed" | "not measured"
}

const named = (results: ReadonlyArray<Result>, name: string): Result => {
  const result = results.find((result) => result.name === name)
  if (result === undefined) throw new Error(`A target names ${name}, which is not in its comparison`)
  return result
}

/** One median rate against another. */
export const ratio = (of: string, to: string, unit: Target["unit"], atLeast: number, label = "Target"): Target => ({
  name: `${label}, ${of} against ${to}`,
  unit,
  atLeast,
  measure: (results) => median(named(results, of).rates) / median(named(results, to).rates)
})

const highestMb = (peaksMb: ReadonlyArray<number>) => (peaksMb.length === 0 ? Number.NaN : Math.max(...peaksMb))

/** Memory is flat when the larger run needs at most a fifth more. */
export const memoryGrowth = (of: string, to: string): Target => ({
  name: `Target, peak memory at ${of} against ${to}`,
  unit: "share",
  atMost: 1.2,
  measure: (results) => highestMb(named(results, of).peaksMb) / highestMb(named(results, to).peaksMb)
})

export const peakMemory = (atMostMb: number): Target => ({
  name: "Target, peak memory of a worker",
  unit: "MB",
  atMost: atMostMb,
  measure: (results) => highestMb(results.flatMap(({ peaksMb }) => peaksMb))
})

export const judge = ({ measure, ...target }: Target, results: ReadonlyArray<Result>): Verdict => {
  const value = measure(results)
  const isMet = value >= (target.atLeast ?? value) && value <= (target.atMost ?? value)
  return { ...target, value, outcome: Number.isNaN(value) ? "not measured" : isMet ? "met" : "missed" }
}

const formats = {
  share: percent,
  times: (value: number) => `${value.toFixed(2)} times`,
  MB: (value: number) => `${formatCount(value)} MB`
}

export const describeVerdict = ({ name, unit, atLeast, atMost, value, outcome }: Verdict): string => {
  const format = formats[unit]
  const bounds = [
    ...(atLeast === undefined ? [] : [`at least ${format(atLeast)}`]),
    ...(atMost === undefined ? [] : [`at most ${format(atMost)}`])
  ]
  return `  ${name}: ${Number.isNaN(value) ? "no figure" : format(value)}, for ${bounds.join(" and ")}: ${outcome}`
}
