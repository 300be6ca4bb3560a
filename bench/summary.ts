import { alignColumns, formatCount } from "../harness/text.ts"
import { type Figure, figureOf, formatFigure, ratioOf, rounded } from "./figure.ts"

/** What was measured of a contender, unrounded, with one value a round. */
export interface Result {
  readonly name: string
  readonly records: number
  /** Records a second. */
  readonly rates: ReadonlyArray<number>
  /** The peak resident memory of its largest worker, where that was watched. */
  readonly peaksMb: ReadonlyArray<number>
}

/** A result with its rounded figures. */
export interface Summary extends Result {
  readonly rate: Figure
  /** Its rate against the first contender's. */
  readonly againstFirst: Figure | undefined
  /** Millrace's rate against its own. Not for the first contender, since Millrace's `againstFirst` is that. */
  readonly millraceAgainst: Figure | undefined
}

export const summarize = (results: ReadonlyArray<Result>): Array<Summary> => {
  const [first] = results
  const millrace = results.find(({ name }) => name === "Millrace")
  const against = (of: Result | undefined, to: Result | undefined) =>
    of === undefined || to === undefined || of === to ? undefined : rounded(ratioOf(of.rates, to.rates))
  return results.map((result) => ({
    ...result,
    rate: rounded(figureOf(result.rates)),
    againstFirst: against(result, first),
    millraceAgainst: result === first ? undefined : against(millrace, result)
  }))
}

const formatRatio = (ratio: Figure | undefined) =>
  ratio === undefined ? "" : formatFigure(ratio, ratio.median < 1 ? "share" : "times")

/** Each figure is the median of the rounds, with their range in brackets. */
export const tabulate = (summaries: ReadonlyArray<Summary>): Array<string> => {
  const [first] = summaries
  if (first === undefined) return []
  const heading = [
    "Median (range)",
    "Records",
    "A second",
    summaries.length > 1 ? `Against ${first.name}` : "",
    summaries.some(({ millraceAgainst }) => millraceAgainst !== undefined) ? "Millrace against it" : ""
  ]
  const rows = summaries.map(({ name, records, rate, againstFirst, millraceAgainst }) => [
    name,
    formatCount(records),
    formatFigure(rate, "none"),
    formatRatio(againstFirst),
    formatRatio(millraceAgainst)
  ])
  const memory = summaries
    .filter(({ peaksMb }) => peaksMb.length > 0)
    .map(({ name, peaksMb }) => `  Peak memory of a worker, ${name}: ${formatFigure(figureOf(peaksMb), "MB")}`)
  return [...alignColumns([heading, ...rows]), ...memory]
}
