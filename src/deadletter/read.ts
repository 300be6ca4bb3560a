import { createHash } from "node:crypto"
import * as Chunk from "effect/Chunk"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type { Redis } from "ioredis"
import { command, type RedisError } from "../source/connection.ts"
import { queueKeys } from "../source/keys.ts"
import type { Reason } from "../source/outcome.ts"

export interface DeadLetter {
  readonly bytes: Buffer
  /** Absent for one that another tool put there. */
  readonly reason: Reason | undefined
}

const PAGE = 200

/** A queue's dead letters, oldest first, a page at a time. */
export const readDeadLetters = (redis: Redis, queue: string): Stream.Stream<DeadLetter, RedisError> => {
  const keys = queueKeys(queue)
  return Stream.paginateChunkEffect(0, (seen) =>
    command(redis, async () => {
      const page = (await redis.lrangeBuffer(keys.errors, -(seen + PAGE), -(seen + 1))).reverse()
      const digests = page.map((bytes) => createHash("sha1").update(bytes).digest("hex"))
      const reasons = page.length === 0 ? [] : await redis.hmget(keys.reasons, ...digests)
      const letters = page.map(
        (bytes, i): DeadLetter => ({ bytes, reason: JSON.parse(reasons[i] ?? "null") ?? undefined })
      )
      return [Chunk.unsafeFromArray(letters), page.length < PAGE ? Option.none() : Option.some(seen + PAGE)] as const
    })
  )
}
