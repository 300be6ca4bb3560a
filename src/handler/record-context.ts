import * as Context from "effect/Context"
import * as Hash from "effect/Hash"
import * as Tracer from "effect/Tracer"
import { type Attempt, CurrentAttempt } from "../database/attempt.ts"
import { Delivery, type RecordDelivery } from "./delivery.ts"

/**
 * Each record gets a context of its own, so that a fiber or a runtime that outlives it still names that record and is
 * refused. Effect compares a new context with the old one, hash first; this one's hash is at hand and always differs.
 */
export const recordContexts = (
  shared: Context.Context<unknown>
): ((attempt: Attempt, delivery: RecordDelivery, span?: Tracer.Span) => Context.Context<never>) => {
  const entries = [...shared.unsafeMap]
  let made = 0
  class RecordContext {
    readonly unsafeMap = new Map<string, unknown>()
    readonly serial = ++made & 0xfffffff;
    [Hash.symbol](): number {
      return this.serial
    }
  }
  Object.setPrototypeOf(RecordContext.prototype, Object.getPrototypeOf(Context.empty()))
  return (attempt, delivery, span) => {
    const context = new RecordContext()
    const { unsafeMap } = context
    for (const entry of entries) unsafeMap.set(entry[0], entry[1])
    unsafeMap.set(CurrentAttempt.key, attempt).set(Delivery.key, delivery)
    if (span !== undefined) unsafeMap.set(Tracer.ParentSpan.key, span)
    // It has a context's prototype, and its one field.
    return context as unknown as Context.Context<never>
  }
}
