import * as Arr from "effect/Array"
import { MAX_REDELIVERIES, REDELIVERY_MS, type Step, type Visit } from "./steps.ts"

export const STEP_PROBLEMS = [
  "steps out of order",
  "steps prepared too soon",
  "redeliveries missed",
  "redeliveries early",
  "reminders lost",
  "reminders doubled",
  "reminders early",
  "delivery ids changed",
  "delivery ids shared"
] as const

type Note = (problem: (typeof STEP_PROBLEMS)[number], subject: string | number) => void

/** What became of the steps. All times are by this machine's clock, which is Redis's too. */
export interface Traces {
  /** In the order of their inserts. */
  readonly rows: ReadonlyArray<{ n: number; key: string; count: number; atMs: number }>
  readonly reminders: ReadonlyArray<{ n: number; delivery: string; atMs: number }>
  readonly visits: ReadonlyArray<Visit>
}

/** Checks the order and the times of the steps, their deliveries and their reminders. */
export const checkTraces = (steps: ReadonlyArray<Step>, traces: Traces, note: Note): void => {
  checkOrder(traces, note)
  checkTurns(steps, traces, note)
  checkRedeliveries(steps, traces, note)
  checkReminders(steps, traces, note)
  checkIds(traces, note)
}

const byStep = <A extends { n: number }>(all: ReadonlyArray<A>): ((n: number) => ReadonlyArray<A>) => {
  const groups = Arr.groupBy(all, ({ n }) => String(n))
  return (n) => groups[n] ?? []
}

export const deliveriesOf = ({ fate, busy }: Step): number =>
  fate === "undecodable" ? 0 : 1 + Math.min(busy, MAX_REDELIVERIES)

/** A delivery may run again after a lost claim, even beside the next one, so only its first run says when it came. */
const cameAtMs = (visits: ReadonlyArray<Visit>, count: number): number =>
  Math.min(...visits.filter((visit) => visit.count === count).map(({ atMs }) => atMs))

const checkOrder = ({ rows }: Traces, note: Note) => {
  const latest = new Map<string, number>()
  for (const { n, key } of rows) {
    if (n < (latest.get(key) ?? n)) note("steps out of order", n)
    else latest.set(key, n)
  }
}

/** A `prepare` must find its key's earlier rows. A dead letter leaves none, but its last delivery must have come. */
const checkTurns = (steps: ReadonlyArray<Step>, { visits }: Traces, note: Note) => {
  const visitsOf = byStep(visits)
  for (const line of Object.values(Arr.groupBy(steps, ({ key }) => key))) {
    let [stored, freeAtMs] = [-1, 0]
    for (const step of line.filter(({ fate }) => fate !== "undecodable")) {
      const isTooSoon = ({ saw, atMs }: Visit) => saw !== undefined && (saw < stored || atMs < freeAtMs)
      if (visitsOf(step.n).some(isTooSoon)) note("steps prepared too soon", step.n)
      if (step.fate === "stored") stored = step.n
      freeAtMs = cameAtMs(visitsOf(step.n), deliveriesOf(step))
    }
  }
}

const checkRedeliveries = (steps: ReadonlyArray<Step>, { visits }: Traces, note: Note) => {
  const visitsOf = byStep(visits)
  for (const step of steps) {
    for (let count = 2; count <= deliveriesOf(step); count++) {
      const waitedMs = cameAtMs(visitsOf(step.n), count) - cameAtMs(visitsOf(step.n), count - 1)
      if (!Number.isFinite(waitedMs)) note("redeliveries missed", step.n)
      else if (waitedMs < REDELIVERY_MS) note("redeliveries early", `${step.n} by ${REDELIVERY_MS - waitedMs} ms`)
    }
  }
}

/** A reminder from a delivery that failed counts as doubled. */
const checkReminders = (steps: ReadonlyArray<Step>, { rows, reminders }: Traces, note: Note) => {
  const [rowsOf, remindersOf] = [byStep(rows), byStep(reminders)]
  for (const { n, fate, delayMs, reminders: emitted } of steps) {
    const excess = remindersOf(n).length - (fate === "stored" ? emitted : 0)
    if (excess !== 0) note(excess < 0 ? "reminders lost" : "reminders doubled", n)
    const dueAtMs = (rowsOf(n)[0]?.atMs ?? Number.NEGATIVE_INFINITY) + delayMs
    for (const { atMs } of remindersOf(n)) if (atMs < dueAtMs) note("reminders early", `${n} by ${dueAtMs - atMs} ms`)
  }
}

const checkIds = ({ visits, reminders }: Traces, note: Note) => {
  const ids = reminders.map(({ delivery }) => delivery)
  for (const ofOneStep of Object.values(Arr.groupBy(visits, ({ n }) => String(n)))) {
    const own = new Set(ofOneStep.map(({ id }) => id))
    if (own.size > 1) note("delivery ids changed", ofOneStep[0].n)
    ids.push(...own)
  }
  const seen = new Set<string>()
  for (const id of ids) if (seen.size === seen.add(id).size) note("delivery ids shared", id)
}
