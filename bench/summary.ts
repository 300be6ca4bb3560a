import { alignColumns, formatCount } from "../demo/text.ts"

/** A contender's records a second, one figure a round. */
export interface Result {
  readonly name: string
  readonly rates: ReadonlyArray<number>
}

const median = (values: ReadonlyArray<number>): number => {
  const middle = values.toSorted((a, b) => a - b).slice((values.length - 1) >> 1, (values.length >> 1) + 1)
  return middle.reduce((sum, value) => sum + value) / middle.length
}

const percent = (share: number): string => `${(share * 100).toFixed(1)}%`

/** A table of medians, their spread, and their ratio to the first result's. */
export const summarize = (results: ReadonlyArray<Result>): Array<string> => {
  const [reference] = results
  if (reference === undefined) return []
  const rows = results.map(({ name, rates }) => {
    const [slowest, middle, fastest] = [Math.min(...rates), median(rates), Math.max(...rates)]
    const spread = percent((fastest - slowest) / middle)
    return [name, ...[middle, slowest, fastest].map(formatCount), spread, percent(middle / median(reference.rates))]
  })
  return alignColumns([["Records a second", "Median", "Slowest", "Fastest", "Spread", `Of ${reference.name}`], ...rows])
}
