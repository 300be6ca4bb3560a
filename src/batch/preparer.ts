import type * as Effect from "effect/Effect"
import type { RecordDelivery } from "../record/delivery.ts"
import { Slots } from "./slots.ts"

/** So many of the latest records that used the database are evidence. */
const WITNESSES = 64

/** A handler's `prepare`, and what all its records in one worker share. */
export class Preparer {
  readonly slots: Slots
  private started = 0
  private readonly latest: Array<{ readonly number: number; readonly passed: boolean }> = []

  constructor(
    /** Fails with `Redeliver` where the handler's policy says so. */
    readonly prepare: (record: unknown, delivery: RecordDelivery) => Effect.Effect<unknown, unknown, unknown>,
    concurrency: number
  ) {
    this.slots = new Slots(concurrency)
  }

  /** Records are numbered as they first start. */
  nextNumber(): number {
    return this.started++
  }

  /** A record has got through the database, or has failed there in a way that all might. */
  witness(number: number, passed: boolean): void {
    this.latest.push({ number, passed })
    if (this.latest.length > WITNESSES) this.latest.shift()
  }

  /** Whether one in three of the records that started after this one have got through. */
  othersPassAfter(number: number): boolean {
    const later = this.latest.filter((it) => it.number > number)
    return later.length > 0 && later.filter(({ passed }) => passed).length * 3 >= later.length
  }
}
