import { alignColumns, formatCount } from "../harness/text.ts"

/** A contender's records a second, one figure a round. */
export interface Result {
  readonly name: string
  readonly records: number
  readonly rates: ReadonlyArray<number>
  /** The peak resident memory of each worker in each round, where it was watched. */
  readonly peaksMb: ReadonlyArray<number>
}

/** NaN of no values. */
export const median = (values: ReadonlyArray<number>): number => {
  const middle = values.toSorted((a, b) => a - b).slice((values.length - 1) >> 1, (values.length >> 1) + 1)
  return middle.reduce((sum, value) => sum + value, 0) / middle.length
}

export const percent = (share: number): string => `${(share * 100).toFixed(1)}%`

/** A table of medians, their spread, and their ratio to the first result's. */
export const summarize = (results: ReadonlyArray<Result>): Array<string> => {
  const [reference] = results
  if (reference === undefined) return []
  const rows = results.map(({ name, records, rates }) => {
    const [slowest, middle, fastest] = [Math.min(...rates), median(rates), Math.max(...rates)]
    const spread = percent((fastest - slowest) / middle)
    return [
      name,
      ...[records, middle, slowest, fastest].map(formatCount),
      spread,
      percent(middle / median(reference.rates))
    ]
  })
  const heading = ["Records a second", "Records", "Median", "Slowest", "Fastest", "Spread", `Of ${reference.name}`]
  const memory = results
    .filter(({ peaksMb }) => peaksMb.length > 0)
    .map(({ name, peaksMb }) => `  Peak memory of each worker, ${name}: ${peaksMb.map(formatCount).join(", ")} MB`)
  return [...alignColumns([heading, ...rows]), ...memory]
}
