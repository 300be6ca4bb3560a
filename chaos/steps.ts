import { dice, queues } from "./workload.ts"

/** A record for the two handlers that have a `key`. The steps of one key must take effect in the order of their `n`. */
export interface Step {
  readonly n: number
  readonly fate: "stored" | "undecodable" | "failed" | "refused" | "given up"
  readonly queue: string
  readonly key: string
  /** How many of its deliveries fail with an error that is redelivered. */
  readonly busy: number
  /** How long its `prepare` takes. */
  readonly callMs: number
  /** How many it emits. They are equal, so only `Delivery.id` tells them apart. */
  readonly reminders: number
  readonly delayMs: number
  /** Whether the delay is given as an `at`. */
  readonly asTime: boolean
  /** The spaces after each reminder. */
  readonly padding: number
}

/** A line of the journal. A handler writes one as it starts on a step, since a failed delivery leaves no row. */
export interface Visit {
  readonly n: number
  readonly count: number
  readonly id: string
  readonly atMs: number
  /** In `prepare`: the latest step of its key that it found committed, or -1. */
  readonly saw?: number
}

export const REDELIVERY_MS = 100
export const MAX_REDELIVERIES = 2

const EVENTS_PER_STEP = 10
const EVENTS_PER_PREPARED_STEP = 50
const KEYS = 300
const HOT_KEYS = 4
const BAD_FATES = ["undecodable", "failed", "refused", "given up"] as const

/** Long enough for a claim to be divided, and large enough for one to be split. */
const SLOW_CALL_MS = 350
const LARGE_BYTES = 2 ** 21

export const stepsDdl: string = `
  CREATE TABLE steps (id serial, n int NOT NULL CHECK (n >= 0), key text NOT NULL, count int NOT NULL, at_ms float8 NOT NULL);
  CREATE INDEX ON steps (key, n);
  CREATE TABLE reminders (n int NOT NULL, delivery text NOT NULL, at_ms float8 NOT NULL)`

/** One in 100 meets each bad fate, one in 4 has a hot key, one in 10 is redelivered, and one in 4 emits. */
const stepAt = (seed: number, n: number): Step => {
  // Readings have the streams from 2 ** 30 up.
  const roll = dice(seed, 2 ** 29 + n)
  const fate = BAD_FATES[roll(100)] ?? "stored"
  const queue = n % EVENTS_PER_PREPARED_STEP === 0 ? queues.prepared : queues.keyed
  return {
    n,
    fate,
    queue,
    key: `${queue} ${roll(roll(4) === 0 ? HOT_KEYS : KEYS)}`,
    busy: fate === "given up" ? MAX_REDELIVERIES + 1 : roll(10) === 0 ? 1 + roll(MAX_REDELIVERIES) : 0,
    callMs: roll(25) === 0 ? SLOW_CALL_MS : roll(5),
    reminders: fate !== "stored" || roll(4) === 0 ? 1 + roll(2) : 0,
    delayMs: roll(1_500),
    asTime: roll(2) === 0,
    padding: roll(200) === 0 ? LARGE_BYTES : 0
  }
}

/** The steps that are pushed with the events from `first` up to `end`. Each has its event's number. */
export const stepsBetween = (seed: number, first: number, end: number): Array<Step> => {
  const steps: Array<Step> = []
  for (let n = first; n < end; n++) if (n % EVENTS_PER_STEP === 0) steps.push(stepAt(seed, n))
  return steps
}

export const textOfStep = (step: Step): string =>
  JSON.stringify(step.fate === "undecodable" ? { ...step, key: null } : step)
