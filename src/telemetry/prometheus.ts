import type { Histogram } from "./meter.ts"

type Labels = Readonly<Record<string, string>>

/** One line of a metric. `suffix` follows the metric's name. */
export type Sample = readonly [labels: Labels, value: number, suffix?: string]

export interface Metric {
  readonly name: string
  readonly type: "counter" | "gauge" | "histogram"
  /** One line, with no backslash. */
  readonly help: string
  readonly samples: ReadonlyArray<Sample>
}

export const PROMETHEUS_TYPE = "text/plain; version=0.0.4; charset=utf-8"

/** Prometheus's text format. */
export const formatMetrics = (metrics: ReadonlyArray<Metric>): string =>
  metrics
    .flatMap(({ name, type, help, samples }) => [
      `# HELP ${name} ${help}\n`,
      `# TYPE ${name} ${type}\n`,
      ...samples.map(([labels, value, suffix = ""]) => `${name}${suffix}${formatLabels(labels)} ${value}\n`)
    ])
    .join("")

const formatLabels = (labels: Labels): string => {
  const pairs = Object.entries(labels).map(
    ([name, value]) => `${name}="${value.replace(/[\\"]/g, "\\$&").replaceAll("\n", "\\n")}"`
  )
  return pairs.length === 0 ? "" : `{${pairs.join(",")}}`
}

export const histogramSamples = (
  labels: Labels,
  bounds: ReadonlyArray<number>,
  { atMost, count, sum }: Histogram
): ReadonlyArray<Sample> => [
  ...bounds.map((bound, i): Sample => [{ ...labels, le: String(bound) }, atMost[i] ?? 0, "_bucket"]),
  [{ ...labels, le: "+Inf" }, count, "_bucket"],
  [labels, sum, "_sum"],
  [labels, count, "_count"]
]
