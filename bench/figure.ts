/** What some rounds gave. All three are NaN of no rounds. */
export interface Figure {
  readonly median: number
  readonly lowest: number
  readonly highest: number
}

/** NaN of no values. */
export const median = (values: ReadonlyArray<number>): number => {
  const middle = values.toSorted((a, b) => a - b).slice((values.length - 1) >> 1, (values.length >> 1) + 1)
  return middle.reduce((sum, value) => sum + value, 0) / middle.length
}

export const figureOf = (rounds: ReadonlyArray<number>): Figure =>
  rounds.length === 0
    ? { median: Number.NaN, lowest: Number.NaN, highest: Number.NaN }
    : { median: median(rounds), lowest: Math.min(...rounds), highest: Math.max(...rounds) }

/** Each ratio is taken within its round, where a machine whose speed drifts treats both sides most alike. */
export const ratioOf = (of: ReadonlyArray<number>, to: ReadonlyArray<number>): Figure =>
  figureOf(of.map((value, round) => value / (to[round] ?? Number.NaN)))

/** Rounds differ by more than a third digit could tell. */
const twoDigits = (value: number): number => Number(value.toPrecision(2))

export const rounded = ({ median, lowest, highest }: Figure): Figure => ({
  median: twoDigits(median),
  lowest: twoDigits(lowest),
  highest: twoDigits(highest)
})

/** Such as "0.50", "3.0" and "100,000". */
export const formatRounded = (value: number): string =>
  twoDigits(value).toLocaleString("en-US", { minimumSignificantDigits: 2, maximumSignificantDigits: 2 })

const suffixes = { share: "%", times: " times", "a second": " a second", ms: " ms", MB: " MB", none: "" }

export type Unit = keyof typeof suffixes

const digitsIn = (unit: Unit, value: number) => formatRounded(unit === "share" ? twoDigits(value) * 100 : value)

export const formatValue = (value: number, unit: Unit): string => `${digitsIn(unit, value)}${suffixes[unit]}`

/** Such as "36 times (31 to 40)". One round has no range. */
export const formatFigure = ({ median, lowest, highest }: Figure, unit: Unit): string =>
  `${formatValue(median, unit)}${lowest === highest ? "" : ` (${digitsIn(unit, lowest)} to ${digitsIn(unit, highest)})`}`
