import * as Context from "effect/Context"
import type { Redelivered } from "./claim.ts"

/** The record that `process` is running on, and where it came from. */
export class Delivery extends Context.Tag("millrace/Delivery")<
  Delivery,
  {
    /** The queue's name. */
    readonly queue: string
    /** The record's bytes, as they were pushed. */
    readonly bytes: Uint8Array
    /** 1, and one more for each time that `redeliver` sent the record round again. */
    readonly count: number
    /** The stream entry's id. A list's record and a replayed dead letter have none. */
    readonly entryId: string | undefined
  }
>() {}

export class RecordDelivery implements Context.Tag.Service<Delivery> {
  constructor(
    readonly queue: string,
    readonly record: Buffer,
    readonly history: Redelivered | undefined,
    readonly entryId: string | undefined
  ) {}

  /** A copy, since the record may run again. */
  get bytes(): Uint8Array {
    return Buffer.from(this.record)
  }

  get count(): number {
    return (this.history?.failures ?? 0) + 1
  }
}
