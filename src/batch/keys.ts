import { hash } from "node:crypto"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { isDecoded } from "../payload/decode.ts"
import { RecordDelivery } from "../record/delivery.ts"
import { Aborted } from "./bisect.ts"
import { digestOf } from "./dedupe.ts"
import { failureOfError } from "./failure.ts"
import { type Attempt, startOutside } from "./outside.ts"
import type { Range } from "./work.ts"

/** Two keys with one digest would only keep more order than they need. */
const lineOf = (key: unknown): string => {
  if (typeof key !== "string") throw new TypeError(`\`key\` must return a string, not ${typeof key}`)
  return hash("sha1", key).slice(0, 16)
}

/**
 * Works out, before any transaction, the records' `key`s, and their `dedupe` keys if they are to be prepared. A record
 * whose key fails gets its verdict. Gives the index at which it stopped.
 */
export const readKeys = (range: Range): Effect.Effect<number, Aborted> =>
  Effect.gen(function* () {
    const { bound, claim, notes, first, limit } = range
    const { key } = bound.handler
    const dedupe = bound.preparer && bound.handler.dedupe
    if (key === undefined && dedupe === undefined) return limit
    const isKnown = (index: number) =>
      (key === undefined || notes.keys[index] !== undefined) && (dedupe === undefined || notes.digests.has(index))
    const note = (index: number, record: unknown) => {
      if (key !== undefined) notes.keys[index] ??= lineOf(key(record))
      if (dedupe !== undefined) notes.digests.set(index, digestOf(bound.queue.name, dedupe(record)))
    }
    for (let index = first; index < limit; index++) {
      if (notes.verdicts.has(index) || isKnown(index)) continue
      const decoded = bound.decode(claim.records[index] ?? Buffer.of())
      if (isDecoded(decoded)) {
        notes.decoded[index] = decoded
        try {
          note(index, decoded.right)
        } catch (defect) {
          notes.verdicts.set(index, failureOfError(defect))
        }
        continue
      }
      const attempt = yield* runOutside(
        range,
        index,
        Effect.map(decoded, (record) => note(index, record))
      )
      if (attempt._tag === "Stopped") return yield* Effect.fail(new Aborted({ error: attempt.error }))
      if (attempt._tag === "Value") continue
      // A schema that runs Effects may need what the records before it write, so those commit first.
      if (index > first && bound.preparer === undefined && !Either.isEither(decoded)) return index
      notes.verdicts.set(index, attempt.failure)
    }
    return limit
  })

const runOutside = (
  { bound, claim }: Range,
  index: number,
  code: Effect.Effect<unknown, unknown, unknown>
): Effect.Effect<Attempt> =>
  Effect.flatMap(Effect.runtime(), (runtime) =>
    Effect.async<Attempt>((resume) => {
      const delivery = new RecordDelivery(bound.queue.name, claim, index)
      return Effect.sync(
        startOutside(
          runtime,
          bound,
          delivery,
          () => code,
          (attempt) => resume(Effect.succeed(attempt))
        )
      )
    })
  )
