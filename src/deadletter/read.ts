import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type { Reason } from "../record/outcome.ts"
import type { Redis, RedisError } from "../redis/connection.ts"
import type { QueueRef } from "../redis/keys.ts"
import { type Cursor, isAtEnd, readPage, startCursor } from "./cursor.ts"
import { parseReason } from "./reason.ts"

export interface DeadLetter {
  readonly bytes: Buffer
  /** The SHA-1 of the bytes, in hex. */
  readonly digest: string
  /** Absent for one that another tool put there. */
  readonly reason: Reason | undefined
}

/** A queue's dead letters, oldest first, a page at a time: those that are there at the start, or those of `from`. */
export const readDeadLetters = (redis: Redis, queue: QueueRef, from?: Cursor): Stream.Stream<DeadLetter, RedisError> =>
  Stream.flatMap(from === undefined ? startCursor(redis, queue) : Effect.succeed(from), (start) =>
    Stream.paginateChunkEffect(start, (cursor) =>
      Effect.map(readPage(redis, queue, cursor, { withBytes: true }), ({ after, digests, reasons, bytes }) => {
        const letters = bytes.map(
          (bytes, i): DeadLetter => ({ bytes, digest: digests[i] ?? "", reason: parseReason(reasons[i]) })
        )
        return [Chunk.unsafeFromArray(letters), isAtEnd(after) ? Option.none() : Option.some(after)] as const
      })
    )
  )
