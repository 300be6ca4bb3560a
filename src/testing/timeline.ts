import * as Arr from "effect/Array"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { Ticks } from "../cron/ticks.ts"
import type { Reason } from "../record/outcome.ts"
import type { Database } from "../transaction/database.ts"
import type { MovedClock } from "./clock.ts"
import { contentOf, type Delivered, deliver, takeOutbox } from "./deliver.ts"
import type { MemoryQueue } from "./memory-queue.ts"
import type { TestServices } from "./queue.ts"

/** While no time passes, records may cause others up to this depth, and this many in all. */
const MAX_ROUNDS = 200
const MAX_CAUSED = 100_000

export interface RunningQueue {
  readonly records: MemoryQueue
  readonly services: Context.Context<TestServices>
  readonly ticks: Ticks | undefined
}

// An alias, which the compiler can write out in the declarations of a user who cannot import it.
type Queued = {
  readonly queue: string
  readonly bytes: Buffer
  /** The bytes, read as UTF-8. */
  readonly text: string
}

/** What has happened since the start, and what is still to come. */
export interface Happened {
  /** The time on the test's clock. */
  readonly now: Date
  readonly deadLetters: Array<Queued & { readonly reason: Reason }>
  /** `queue` is the target. One that was emitted with `delay` has `delayMs`, and one with `at` has that. */
  readonly emits: Delivered["emits"]
  /** One for each time that `redeliver` sent a record round again. */
  readonly redeliveries: Array<Queued & { readonly delayMs: number }>
  /** The emits whose time has not come, the earliest first. */
  readonly scheduled: Array<Queued & { readonly at: Date }>
  /** The records that wait for their redelivery, the earliest first. */
  readonly delayed: Array<Queued & { readonly at: Date }>
  /** The records that wait for a delayed one with the same `key`. */
  readonly behind: Array<Queued>
}

interface Coming {
  readonly queue: string
  readonly bytes: Buffer
  readonly dueMs: number
}

/** Runs several queues on one clock, and takes it from each thing that comes due to the next. */
export class Timeline {
  private readonly past: Pick<Happened, "deadLetters" | "emits" | "redeliveries"> = {
    deadLetters: [],
    emits: [],
    redeliveries: []
  }
  /** Emits that have not reached their queue, in the order in which they were made. */
  private scheduled: Array<Coming> = []

  constructor(
    private readonly queues: ReadonlyMap<string, RunningQueue>,
    private readonly clock: MovedClock
  ) {}

  /** Runs what waits now, and then all that comes due up to that time. */
  runUntil(endMs: number): Effect.Effect<void, Error, Database> {
    return Effect.gen(this, function* () {
      yield* this.settle()
      while (this.clock.nowMs < endMs) {
        this.moveToNext(endMs)
        yield* this.settle()
      }
    })
  }

  get happened(): Happened {
    return {
      now: new Date(this.clock.nowMs),
      deadLetters: [...this.past.deadLetters],
      emits: [...this.past.emits],
      redeliveries: [...this.past.redeliveries],
      scheduled: byTime(this.scheduled),
      delayed: byTime(this.delayed),
      behind: [...this.queues].flatMap(([queue, { records }]) =>
        records.behind.map(({ bytes }) => ({ queue, ...contentOf(bytes) }))
      )
    }
  }

  private get delayed(): ReadonlyArray<Coming> {
    return [...this.queues].flatMap(([queue, { records }]) => records.delayed.map((it) => ({ ...it, queue })))
  }

  private moveToNext(endMs: number): void {
    const ticks = [...this.queues.values()].map(({ records, ticks }) => ({
      records,
      dueMs: ticks?.next(this.clock.nowMs)
    }))
    const coming = [...this.scheduled, ...this.delayed, ...ticks]
    const nowMs = coming.reduce((least, { dueMs = Infinity }) => Math.min(least, dueMs), endMs)
    this.clock.nowMs = nowMs
    for (const { records, dueMs } of ticks)
      if (dueMs === nowMs) records.push([Buffer.from(JSON.stringify({ at: new Date(nowMs) }))])
  }

  /** Runs the queues in rounds, until a round causes nothing that is due at once. */
  private settle(): Effect.Effect<void, Error, Database> {
    return Effect.gen(this, function* () {
      this.release()
      for (let rounds = 1, caused = 0; ; rounds++) {
        for (const [name, queue] of this.queues) yield* this.run(name, queue)
        this.emit(yield* takeOutbox)
        const targets = this.release()
        if (targets.length === 0) return
        caused += targets.length
        if (rounds > MAX_ROUNDS || caused > MAX_CAUSED) return yield* Effect.fail(endlessLoop(targets, caused))
      }
    })
  }

  /** Lets all that is due be claimed. Gives each such record's queue. */
  private release(): ReadonlyArray<string> {
    const { nowMs } = this.clock
    const targets: Array<string> = []
    const [later, due] = Arr.partition(this.scheduled, ({ dueMs }) => dueMs <= nowMs)
    this.scheduled = later
    for (const { queue, bytes } of due) {
      this.queues.get(queue)?.records.push([Buffer.from(bytes)])
      if (this.queues.has(queue)) targets.push(queue)
    }
    for (const [name, { records }] of this.queues)
      for (let count = records.release((dueMs) => dueMs <= nowMs); count > 0; count--) targets.push(name)
    return targets
  }

  private emit(emits: Delivered["emits"]): void {
    for (const emit of emits) {
      this.past.emits.push(emit)
      this.scheduled.push({ ...emit, dueMs: emit.at?.getTime() ?? this.clock.nowMs + (emit.delayMs ?? 0) })
    }
  }

  private run(queue: string, { records, services }: RunningQueue): Effect.Effect<void, never, Database> {
    const { nowMs } = this.clock
    const note = ({ deadLetters, emits, redeliveries }: Delivered) => {
      for (const { index, ...letter } of deadLetters) this.past.deadLetters.push({ queue, ...letter })
      for (const { index, ...redelivery } of redeliveries) this.past.redeliveries.push({ queue, ...redelivery })
      this.emit(emits)
    }
    return deliver(records, nowMs).pipe(Effect.map(note), Effect.provide(services), Effect.annotateLogs("queue", queue))
  }
}

const byTime = (records: ReadonlyArray<Coming>): Happened["scheduled"] =>
  records
    .toSorted((a, b) => a.dueMs - b.dueMs)
    .map(({ queue, bytes, dueMs }) => ({ queue, ...contentOf(bytes), at: new Date(dueMs) }))

const endlessLoop = (targets: ReadonlyArray<string>, caused: number): Error =>
  new Error(
    `The records of ${[...new Set(targets)].map((name) => JSON.stringify(name)).join(" and ")} seem to loop for ever: ` +
      `${caused} were emitted or redelivered while no time passed. End the loop, or give Tx.emit or \`redeliver\` a delay`
  )
