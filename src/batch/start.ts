import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Either from "effect/Either"
import * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import * as FiberId from "effect/FiberId"
import type * as Runtime from "effect/Runtime"
import * as Tracer from "effect/Tracer"
import { BufferedWrite } from "../handler/buffered-write.ts"
import { isDecoded } from "../payload/decode.ts"
import { Delivery, RecordDelivery } from "../record/delivery.ts"
import { CurrentRun, Run } from "../transaction/run.ts"
import type { DedupeKeys } from "./dedupe.ts"
import { Fibers } from "./fibers.ts"
import type { Work } from "./work.ts"

/** A handler's run on one record. */
export class RecordRun extends Run {
  /** Set once its code has returned. */
  exit: Exit.Exit<unknown, unknown> | undefined
  fiber: Fiber.RuntimeFiber<unknown, unknown> | undefined
  /** The decoded record, unless its schema runs Effects. */
  record: unknown

  finish(exit: Exit.Exit<unknown, unknown>): void {
    this.exit = exit
    this.end()
    this.driver?.notify()
  }

  /** Interrupts its code, and does not wait for that, since a handler may refuse to stop. */
  override abandon(): void {
    this.fiber?.unsafeInterruptAsFork(FiberId.none)
    super.abandon()
  }
}

/** Decodes records and calls the handler on them. */
export class Starter {
  private fibers: Fibers | undefined

  constructor(
    private readonly work: Work,
    private readonly dedupe: DedupeKeys | undefined,
    private readonly runtime: Runtime.Runtime<never>
  ) {}

  /** Runs a record until it ends or waits. One that is a single write needs no fiber and no context. */
  start(run: RecordRun): void {
    const { bound, claim, notes, transaction } = this.work
    const { index } = run
    const delivery = new RecordDelivery(bound.queue.name, claim, index)
    notes.countRun(index)
    try {
      const effect = this.effectOf(run, delivery)
      const table = effect instanceof BufferedWrite ? transaction.table(effect.model) : undefined
      if (effect instanceof BufferedWrite && table !== undefined) {
        effect.stage(run, table)
        run.finish(Exit.void)
      } else this.fork(run, delivery, effect)
    } catch (defect) {
      run.finish(Exit.die(defect))
    }
  }

  /** Decodes a record before its run, if that needs no fiber. */
  decodeAhead(index: number): Either.Right<unknown, unknown> | undefined {
    const { bound, claim, notes } = this.work
    const bytes = claim.records[index]
    if (notes.decoded[index] === undefined && bytes !== undefined && this.hasKey(index)) {
      const decoded = bound.decode(bytes)
      if (isDecoded(decoded)) notes.decoded[index] = decoded
    }
    return notes.decoded[index]
  }

  private hasKey(index: number): boolean {
    return this.dedupe === undefined || this.work.notes.digests.get(index) !== undefined
  }

  private effectOf(run: RecordRun, delivery: RecordDelivery): Effect.Effect<unknown, unknown, unknown> {
    const { bound, notes } = this.work
    const decoded = notes.decoded[run.index] ?? bound.decode(delivery.record)
    notes.decoded[run.index] = undefined
    const attempt = notes.preparations[run.index]?.attempt
    const prepared = attempt?._tag === "Value" ? attempt.value : undefined
    if (isDecoded(decoded) && this.hasKey(run.index)) {
      run.record = decoded.right
      return bound.process(decoded.right, delivery, prepared)
    }
    // A schema that runs Effects may read the database, so only now is its key certain.
    return Effect.flatMap(decoded, (record) => {
      this.dedupe?.note(run.index, record)
      if (this.dedupe?.isDuplicate(run.index) !== true) return bound.process(record, delivery, prepared)
      run.note({ kind: "direct" })
      return Effect.void
    })
  }

  /** Each record gets a context of its own, so that a fiber that outlives it still names that record and is refused. */
  private fork(run: RecordRun, delivery: RecordDelivery, effect: Effect.Effect<unknown, unknown, unknown>): void {
    const { bound, span } = this.work
    const services = new Map(bound.context.unsafeMap).set(CurrentRun.key, run).set(Delivery.key, delivery)
    if (span !== undefined) services.set(Tracer.ParentSpan.key, span)
    this.fibers ??= new Fibers(this.runtime)
    run.fiber = this.fibers.fork(effect, Context.unsafeMake(services), (exit) => run.finish(exit))
  }
}
