import { formatCount } from "../demo/text.ts"
import { percent, type Result } from "./summary.ts"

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
