import * as Effect from "effect/Effect"
import type * as Either from "effect/Either"
import type * as Runtime from "effect/Runtime"
import type { RecordDelivery } from "../record/delivery.ts"
import type { BoundHandler } from "./bound-handler.ts"
import { type Attempt, startOutside } from "./outside.ts"
import type { Preparer } from "./preparer.ts"

/** One record's `prepare`. It outlives the transactions that use its value, and the division of its claim. */
export class Preparation {
  /** Nothing while it waits for a slot, or runs. */
  attempt: Attempt | undefined
  /** By `performance.now`: when its first and its latest attempt ended. */
  endedAtMs: { readonly first: number; readonly latest: number } | undefined
  private number: number | undefined
  private cancel: (() => void) | undefined

  constructor(
    private readonly runtime: Runtime.Runtime<never>,
    private readonly bound: BoundHandler,
    private readonly preparer: Preparer,
    private readonly delivery: RecordDelivery,
    /** Used only once, since `prepare` may change it. */
    private decoded: Either.Right<unknown, unknown> | undefined,
    /** Opened when an attempt ends. */
    public ended: Effect.Latch
  ) {}

  /** If it is a suspect, then failing once more makes that its own fault. */
  get othersPass(): boolean {
    return this.number !== undefined && this.preparer.othersPassAfter(this.number)
  }

  start(): void {
    this.attempt = undefined
    let stopRunning: (() => void) | undefined
    const leaveLine = this.preparer.slots.ask((leave) => {
      const isFirst = this.number === undefined
      const number = this.number ?? this.preparer.nextNumber()
      this.number = number
      const stop = startOutside(this.runtime, this.bound, this.delivery, this.code, (attempt) => {
        if (attempt._tag === "Value" && attempt.usedDatabase) this.preparer.witness(number, true)
        if (attempt._tag === "Suspect" && isFirst) this.preparer.witness(number, false)
        this.end(attempt, isFirst)
        leave()
      })
      stopRunning = () => {
        stop()
        leave()
      }
    })
    this.cancel = () => (stopRunning ?? leaveLine)()
  }

  /** Makes a suspect's failure its own. */
  blame(): void {
    if (this.attempt?._tag === "Suspect") this.attempt = { _tag: "Failed", failure: this.attempt.failure }
  }

  stop(): void {
    if (this.attempt === undefined) this.cancel?.()
    this.cancel = undefined
  }

  private readonly code = (): Effect.Effect<unknown, unknown, unknown> => {
    const decoded: Effect.Effect<unknown, unknown, unknown> = this.decoded ?? this.bound.decode(this.delivery.record)
    this.decoded = undefined
    return Effect.flatMap(decoded, (record) => this.preparer.prepare(record, this.delivery))
  }

  private end(attempt: Attempt, isFirst: boolean): void {
    this.attempt = attempt
    if (!isFirst && this.othersPass) this.blame()
    const now = performance.now()
    this.endedAtMs = { first: this.endedAtMs?.first ?? now, latest: now }
    this.ended.unsafeOpen()
  }
}
