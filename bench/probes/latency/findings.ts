import { alignColumns, formatCount } from "../../../harness/text.ts"
import { type Figure, figureOf, formatFigure, ratioOf, rounded } from "../../figure.ts"
import { judge } from "../../verdict.ts"
import type { Findings } from "../probe.ts"

/** Every record's milliseconds from push to commit, by round. */
type Rounds = ReadonlyArray<ReadonlyArray<number>>

const percentiles = [
  { name: "median", share: 0.5, timesBullmq: 1.5 },
  { name: "99th percentile", share: 0.99, timesBullmq: 2 }
]

/** With fewer records above it, a round's percentile is mostly chance. */
const fewestAbove = 10

/** By nearest rank. */
const percentile = (share: number, values: ReadonlyArray<number>): number =>
  Number(values.toSorted((a, b) => a - b)[Math.ceil(share * values.length) - 1])

/** Where a round is too short for a percentile, that of all rounds together takes the place of their median. */
const comparePercentile = (share: number, millrace: Rounds, bullmq: Rounds) => {
  const isPooled = millrace.some(({ length }) => length * (1 - share) < fewestAbove)
  const byRound = (rounds: Rounds) => rounds.map((round) => percentile(share, round))
  const pooled = (rounds: Rounds) => percentile(share, rounds.flat())
  const settle = (figure: Figure, ofAll: number): Figure => (isPooled ? { ...figure, median: ofAll } : figure)
  const side = (rounds: Rounds) => ({
    roundsMs: byRound(rounds),
    ms: rounded(settle(figureOf(byRound(rounds)), pooled(rounds)))
  })
  const ratio = settle(ratioOf(byRound(millrace), byRound(bullmq)), pooled(millrace) / pooled(bullmq))
  return { isPooled, millrace: side(millrace), bullmq: side(bullmq), ratio }
}

/** The median and the 99th percentile at one rate, against BullMQ's. */
export const findingsAt = (recordsPerSecond: number, millrace: Rounds, bullmq: Rounds): Findings => {
  const at = `at ${formatCount(recordsPerSecond)} a second`
  const figures = percentiles.map(({ name, share, timesBullmq }) => {
    const { ratio, ...sides } = comparePercentile(share, millrace, bullmq)
    const verdict = judge({ name: `${name} ${at} against BullMQ`, unit: "times", atMost: timesBullmq }, ratio)
    return { name, ...sides, verdict }
  })
  const rows = figures.map(({ name, isPooled, millrace, bullmq }) => [
    isPooled ? `${name}, rounds pooled` : name,
    formatFigure(millrace.ms, "ms"),
    formatFigure(bullmq.ms, "ms")
  ])
  const records = millrace.flat().length
  return {
    lines: [
      "",
      ...alignColumns([[`${formatCount(records)} records ${at}`, "Millrace", "BullMQ"], ...rows]),
      ...figures.map(({ verdict }) => verdict.text)
    ],
    data: { recordsPerSecond, records, figures }
  }
}
