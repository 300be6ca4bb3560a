import { randomUUID } from "node:crypto"
import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import { processWhole } from "../queue/process.ts"
import { type ClaimServices, CurrentQueue } from "../queue/services.ts"
import type { Claim, Redelivered } from "../record/claim.ts"
import type { Reason } from "../record/outcome.ts"

// An alias, which the compiler can write out in the declarations of a user who cannot import it.
type Content = {
  readonly bytes: Buffer
  /** The bytes, read as UTF-8. */
  readonly text: string
}

/** What would have gone to Redis. An `index` is a position in the records given. */
export interface Delivered {
  readonly deadLetters: Array<Content & { readonly index: number; readonly reason: Reason }>
  readonly emits: Array<Content & { readonly queue: string }>
  /** One for each time that `redeliver` sent a record round again. */
  readonly redeliveries: Array<Content & { readonly index: number; readonly delayMs: number }>
}

interface Waiting {
  readonly index: number
  readonly bytes: Buffer
  readonly history?: Redelivered
}

/** Takes the records through the worker's own path, one claim after another. Redeliveries come after, with no delay. */
export const deliver = (
  origin: string,
  records: ReadonlyArray<Buffer>,
  maxDeliveries: number
): Effect.Effect<Delivered, never, ClaimServices> =>
  Effect.gen(function* () {
    const { batchSize } = (yield* CurrentQueue).queue
    const delivered: Delivered = { deadLetters: [], emits: [], redeliveries: [] }
    let waiting: Array<Waiting> = records.map((bytes, index) => ({ index, bytes }))
    for (let delivery = 1; delivery <= maxDeliveries && waiting.length > 0; delivery++) {
      const batches = Arr.chunksOf(waiting, batchSize)
      waiting = []
      for (const batch of batches) {
        const outcome = yield* processWhole(claimOf(origin, batch))
        const recordAt = (position: number) => {
          const { index, bytes } = Arr.unsafeGet(batch, position)
          return { index, ...contentOf(bytes) }
        }
        for (const { index, reason } of outcome.deadLetters) delivered.deadLetters.push({ ...recordAt(index), reason })
        for (const { queue, base64 } of outcome.emits)
          delivered.emits.push({ queue, ...contentOf(Buffer.from(base64, "base64")) })
        for (const { index, delayMs, ...history } of outcome.redeliveries) {
          delivered.redeliveries.push({ ...recordAt(index), delayMs })
          waiting.push({ ...recordAt(index), history })
        }
      }
    }
    delivered.deadLetters.sort((a, b) => a.index - b.index)
    return delivered
  })

const contentOf = (bytes: Buffer): Content => ({ bytes, text: bytes.toString() })

export const claimOf = (origin: string, batch: ReadonlyArray<Omit<Waiting, "index">>): Claim => ({
  _tag: "Claim",
  id: randomUUID(),
  holder: origin,
  origin,
  records: batch.map(({ bytes }) => bytes),
  histories: batch.flatMap(({ history }) => history ?? []),
  rejects: [],
  inherited: false,
  takeovers: 0
})
