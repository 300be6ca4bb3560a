import { LEASE_MS, WORKERS } from "./millrace.ts"
import { type Moment, moments } from "./moments.ts"
import { dice } from "./workload.ts"

/** Dealt in a new order each round, so that even a short run meets every kind. */
const DECK = [
  { kind: "kill a worker" },
  { kind: "kill all workers", moment: "the reply to COMMIT" },
  { kind: "freeze a worker" },
  { kind: "freeze a worker", moment: "a write" },
  { kind: "freeze all workers" },
  { kind: "crash PostgreSQL" },
  { kind: "crash Redis" },
  { kind: "restart Redis" },
  { kind: "cut the connection", moment: "the reply to COMMIT" },
  { kind: "cut the connection", moment: "the reply to the acknowledgement" },
  { kind: "cut the connection" },
  { kind: "cut all connections" }
] as const

export interface Fault {
  readonly kind: (typeof DECK)[number]["kind"]
  readonly moment: Moment
  /** How many such moments pass first, so that the other lanes are at work too. */
  readonly skip: number
  /** Which worker, if it strikes only one. */
  readonly worker: number
  /** How long a freeze or an outage lasts. A freeze always outlasts the lease. */
  readonly lastsMs: number
}

export const planFaults = (seed: number, count: number): ReadonlyArray<Fault> => {
  const roll = dice(seed, -1)
  const faults: Array<Fault> = []
  const cards: Array<{ readonly kind: Fault["kind"]; readonly moment?: Moment }> = []
  while (faults.length < count) {
    if (cards.length === 0) cards.push(...DECK)
    for (const { kind, moment } of cards.splice(roll(cards.length), 1)) {
      faults.push({
        kind,
        moment: moment ?? moments[roll(moments.length)] ?? "COMMIT",
        skip: roll(6),
        worker: roll(WORKERS),
        lastsMs: kind.startsWith("freeze") ? LEASE_MS * 1.2 + roll(LEASE_MS * 2) : roll(LEASE_MS * 1.2)
      })
    }
  }
  return faults
}
