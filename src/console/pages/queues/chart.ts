import { type Html, html } from "../../core/html.ts"
import { figure } from "../../view/parts.ts"
import { HISTORY_MS, type History, SAMPLE_MS, type Sample } from "./history.ts"

type Measure = Exclude<keyof Sample, "atMs">

/** The drawing is stretched to its box, so its labels are HTML beside it. */
const [WIDTH, HEIGHT] = [600, 100]

/** Samples further apart than this are not joined. */
const GAP_MS = 4 * SAMPLE_MS

/** The shortest of these that holds the history, so that a young console's charts are not mostly blank. */
const SPANS_MS = [60_000, 120_000, 300_000]

const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 })

/** A round number at or above the peak, whose half is whole. */
const ceilingOf = (peak: number): number => {
  if (peak <= 10) return Math.max(2, Math.ceil(peak / 2) * 2)
  const unit = 10 ** Math.floor(Math.log10(peak))
  return ([1, 1.2, 1.6, 2, 3, 4, 6, 8].find((step) => step * unit >= peak) ?? 10) * unit
}

/** The stretches of samples that follow each other and have a reading. */
const runsOf = (history: History, measure: Measure): ReadonlyArray<History> => {
  const runs: Array<Array<Sample>> = []
  for (const [index, sample] of history.entries()) {
    if (sample[measure] === null) continue
    const previous = history[index - 1]
    if (previous === undefined || previous[measure] === null || sample.atMs - previous.atMs > GAP_MS) runs.push([])
    runs.at(-1)?.push(sample)
  }
  return runs
}

const plot = (history: History, measure: Measure) => {
  const values = history.flatMap((sample) => sample[measure] ?? [])
  const endMs = history.at(-1)?.atMs ?? 0
  const spanMs = SPANS_MS.find((span) => span >= endMs - (history[0]?.atMs ?? 0)) ?? HISTORY_MS
  const ceiling = ceilingOf(Math.max(0, ...values))
  const x = ({ atMs }: Sample) => Math.round(WIDTH * (1 - (endMs - atMs) / spanMs))
  const y = (sample: Sample) => Math.round(10 * HEIGHT * (1 - (sample[measure] ?? 0) / ceiling)) / 10
  const runs = runsOf(history, measure).map((run) => ({ xs: run.map(x), line: run.map((it) => `${x(it)},${y(it)}`) }))
  // The closing "h0" makes a lone sample a dot.
  const line = runs.map((run) => `M${run.line.join(" ")}h0`).join("")
  const area = runs.map((run) => `M${run.xs[0]},${HEIGHT} ${run.line.join(" ")}V${HEIGHT}Z`).join("")
  const paths = values.length > 0 && html`<path class="area" d=${area}/><path class="line" d=${line}/>`
  return { values, minutes: spanMs / 60_000, ceiling, paths }
}

/** One measure over time, with its axes. Screen readers get its range and its last value. */
export const chart = (title: string, history: History, measure: Measure): Html => {
  const { values, minutes, ceiling, paths } = plot(history, measure)
  const [lowest, highest, latest] = [Math.min(...values), Math.max(...values), values.at(-1)].map(figure)
  const summary = paths ? `lowest ${lowest}, highest ${highest}, latest ${latest}` : "no readings"
  return html`<figure class="card chart ${measure}">
    <figcaption><span>${title}</span><small>${paths ? `peak ${highest}` : "no readings"}</small></figcaption>
    <div class="y-axis" aria-hidden="true">${[ceiling, ceiling / 2, 0].map((it) => html`<span>${compact.format(it)}</span>`)}</div>
    <svg viewBox="0 0 ${WIDTH} ${HEIGHT}" preserveAspectRatio="none" role="img"
      aria-label="${title}, over ${minutes} min: ${summary}">
      <path class="rule" d="M0,0H${WIDTH}M0,${HEIGHT / 2}H${WIDTH}M0,${HEIGHT}H${WIDTH}"/>${paths}</svg>
    <div class="x-axis" aria-hidden="true"><span>${minutes} min ago</span><span>now</span></div>
  </figure>`
}

/** The shape of the last two minutes, to stand beside the figure itself. */
export const sparkline = (history: History, measure: Measure): Html => {
  const endMs = history.at(-1)?.atMs ?? 0
  const recent = history.filter(({ atMs }) => endMs - atMs <= 120_000)
  return html`<svg class="sparkline ${measure}" viewBox="0 0 ${WIDTH} ${HEIGHT}" preserveAspectRatio="none"
    aria-hidden="true">${plot(recent, measure).paths}</svg>`
}
