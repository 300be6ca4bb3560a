import * as Effect from "effect/Effect"
import { withConnection } from "../postgres/direct.ts"
import { RecordDelivery } from "../record/delivery.ts"
import type { Server } from "../transaction/transaction.ts"
import { type Aborted, aborted } from "./bisect.ts"
import { findKnown } from "./dedupe.ts"
import type { ClaimNotes } from "./notes.ts"
import { Preparation } from "./preparation.ts"
import type { Range } from "./work.ts"

/**
 * Starts `prepare` for the records that are to run and have not been started. A known duplicate is passed over, and so is
 * one for as long as an earlier record with its `dedupe` key may succeed.
 */
export const startPreparing = (server: Server, range: Range): Effect.Effect<void, Aborted> =>
  Effect.gen(function* () {
    const { bound, claim, notes } = range
    const { preparer } = bound
    if (preparer === undefined || nextToPrepare(range).length === 0) return
    if (bound.handler.dedupe !== undefined) yield* skipKnown(server, range)
    const runtime = yield* Effect.runtime()
    for (const index of nextToPrepare(range)) {
      // A copy, or one slow call would keep its whole claim in memory.
      const delivery = new RecordDelivery(bound.queue.name, claim, index, Buffer.from(claim.records[index] ?? []))
      const preparation = new Preparation(runtime, bound, preparer, delivery, notes.decoded[index], notes.prepared)
      notes.decoded[index] = undefined
      notes.preparations[index] = preparation
      preparation.start()
    }
  })

/** Prepares the records, and gives the first whose `prepare` met something that may not be its own fault. */
export const prepareAll = (server: Server, range: Range): Effect.Effect<Preparation | undefined, Aborted> =>
  Effect.gen(function* () {
    do {
      yield* startPreparing(server, range)
      yield* untilPrepared(range)
    } while (nextToPrepare(range).length > 0)
    return stuckIn(range)[0]
  })

/** Waits until none of the records is being prepared, and gives those that have failed their verdict. */
export const untilPrepared = ({ notes, first, limit }: Range): Effect.Effect<void> =>
  Effect.gen(function* () {
    for (let index = first; index < limit; index++) {
      const preparation = notes.preparations[index]
      if (preparation === undefined) continue
      while (preparation.attempt === undefined) yield* nextPrepared(notes)
      if (preparation.attempt._tag === "Failed") notes.verdicts.set(index, preparation.attempt.failure)
    }
  })

/** Waits for the next attempt to end. It may also return sooner. */
export const nextPrepared = ({ prepared }: ClaimNotes): Effect.Effect<void> =>
  Effect.zipRight(prepared.await, prepared.close)

export const stuckIn = ({ notes, first, limit }: Range): ReadonlyArray<Preparation> =>
  notes.preparations.slice(first, limit).filter((it): it is Preparation => isStuck(it))

export const isStuck = (preparation: Preparation | undefined): boolean =>
  preparation?.attempt?._tag === "Stopped" || preparation?.attempt?._tag === "Suspect"

const toRun = ({ notes, first, limit }: Range): ReadonlyArray<number> =>
  Array.from({ length: limit - first }, (_, offset) => first + offset).filter(
    (index) => !notes.verdicts.has(index) && !notes.duplicates.has(index) && !notes.isBehind(index)
  )

const nextToPrepare = (range: Range): ReadonlyArray<number> => {
  const { digests, preparations } = range.notes
  const seen = new Set<string>()
  return toRun(range).filter((index) => {
    const digest = digests.get(index)
    const isFirst = digest === undefined || seen.size < seen.add(digest).size
    return isFirst && preparations[index] === undefined
  })
}

const skipKnown = (server: Server, range: Range): Effect.Effect<void, Aborted> =>
  withConnection(server, async (connection) => {
    const { digests, preparations, duplicates } = range.notes
    const indexes = toRun(range).filter((index) => preparations[index] === undefined)
    const known = new Set(
      await findKnown(
        connection,
        indexes.flatMap((index) => digests.get(index) ?? [])
      )
    )
    for (const index of indexes) if (known.has(digests.get(index) ?? "")) duplicates.add(index)
  }).pipe(Effect.mapError(aborted))
