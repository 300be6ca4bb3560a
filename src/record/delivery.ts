import { createHash } from "node:crypto"
import * as Context from "effect/Context"
import type { YieldWrap } from "effect/Utils"
import { type Records, type Redelivered, serialOf } from "./claim.ts"

// An alias, which the compiler can write out in the declarations of a user who cannot import it.
type Service = {
  /** The queue's name. */
  readonly queue: string
  /** The record's bytes, as they were pushed. */
  readonly bytes: Uint8Array
  /** 1, and one more for each time that `redeliver` sent the record round again. */
  readonly count: number
  /** The stream entry's id. A list's record and a replayed dead letter have none. */
  readonly entryId: string | undefined
  /**
   * An idempotency key for outside calls, in the form of a UUID. It stays through reruns, takeovers and redeliveries,
   * and is new after a replay. Millrace always sets it.
   */
  readonly id?: string
}

/** The record that `prepare` or `process` is running on, and where it came from. */
export class Delivery extends Context.Tag("millrace/Delivery")<Delivery, Service>() {
  /** `yield* Delivery` has its `id`, which is optional only so that one made by hand may leave it out. */
  declare static readonly [Symbol.iterator]: () => {
    next(): IteratorResult<YieldWrap<Context.Tag<Delivery, Service>>, Required<Service>>
  }
}

export class RecordDelivery implements Required<Service> {
  readonly history: Redelivered | undefined
  readonly entryId: string | undefined
  private readonly origin: string
  private readonly claimId: string
  private readonly serial: string | undefined

  constructor(
    readonly queue: string,
    claim: Records,
    private readonly index: number,
    readonly record: Buffer = claim.records[index] ?? Buffer.of()
  ) {
    this.history = claim.histories[index]
    this.entryId = claim.entryIds?.[index]
    this.origin = claim.origin
    this.claimId = claim.id
    this.serial = claim.serials?.[index]
  }

  /** A copy, since the record may run again. */
  get bytes(): Uint8Array {
    return Buffer.from(this.record)
  }

  get count(): number {
    return (this.history?.failures ?? 0) + 1
  }

  /** The bytes count too, since a stream that is made anew may repeat its producer's ids. */
  get id(): string {
    const name = this.entryId ?? this.serial ?? serialOf(this.claimId, this.index)
    const hex = createHash("sha256").update(`${this.origin} ${name} `).update(this.record).digest("hex")
    // As version 4, which is all that some services take.
    return `${hex.slice(0, 8)}-${hex.slice(8, 12)}-4${hex.slice(12, 15)}-8${hex.slice(15, 18)}-${hex.slice(18, 30)}`
  }
}
