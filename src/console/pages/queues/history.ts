import type { QueueStatus } from "../../../source/operate/status.ts"

export const SAMPLE_MS = 2_000

/** How far back the charts reach. */
export const HISTORY_MS = 600_000

/** Of one queue, or of several together. Null where there is no reading. */
export type Figures = Readonly<
  Record<
    | "waiting"
    | "inFlight"
    | "delayed"
    | "scheduled"
    | "recordsPerSecond"
    | "stored"
    | "conflicts"
    | "dead"
    | "oldestSeconds",
    number | null
  >
>

export interface Sample extends Figures {
  /** By `performance.now()`, which a change of the system's clock does not move. */
  readonly atMs: number
  readonly conflictsLastMinute: number | null
}

/** Oldest first. */
export type History = ReadonlyArray<Sample>

/** Each figure is the sum over the queues that have it, but the age is the greatest. */
export const sumFigures = (statuses: ReadonlyArray<QueueStatus>): Figures => {
  const sum = (read: (status: QueueStatus) => number | null | undefined): number | null => {
    const known = statuses.flatMap((status) => read(status) ?? [])
    return known.length === 0 ? null : known.reduce((total, value) => total + value)
  }
  const ages = statuses.flatMap((it) => it.oldestSeconds ?? [])
  return {
    waiting: sum((it) => it.waiting),
    inFlight: sum((it) => it.inFlight),
    delayed: sum((it) => it.delayed),
    scheduled: sum((it) => it.scheduled),
    recordsPerSecond: sum((it) => it.recordsPerSecond),
    stored: sum((it) => it.totals?.stored),
    conflicts: sum((it) => it.totals?.conflicts),
    dead: sum((it) => it.dead),
    oldestSeconds: ages.length === 0 ? null : Math.max(...ages)
  }
}

/** Adds a sample, and forgets those that are too old. */
export const withSample = (history: History, atMs: number, figures: Figures): History => {
  // Workers report their conflicts in bursts, so the step from one sample to the next would be all spikes.
  const totals = history.flatMap((it) => (atMs - it.atMs <= 60_000 ? (it.conflicts ?? []) : []))
  const conflictsLastMinute = figures.conflicts === null ? null : riseOf([...totals, figures.conflicts])
  return [...history.filter((it) => atMs - it.atMs < HISTORY_MS), { ...figures, atMs, conflictsLastMinute }]
}

/** A total that falls, as when Redis is emptied, counts on from there. */
const riseOf = (totals: ReadonlyArray<number>): number =>
  totals.reduce((rise, total, index) => rise + Math.max(0, total - (totals[index - 1] ?? total)), 0)
