import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { type LiveIndex, openIndex } from "../../../deadletter/live-index.ts"
import type { Database } from "../../../transaction/database.ts"
import type { Page } from "../../core/page.ts"
import type { PageError } from "../../core/reply.ts"
import type { CurrentVisit } from "../../core/request.ts"
import { findQueue, Site, type SiteQueue } from "../site/site.ts"

/** A queue with the index of its dead letters. */
export interface IndexedQueue extends SiteQueue {
  readonly index: LiveIndex
}

export class LetterIndexes extends Context.Tag("millrace/console/LetterIndexes")<
  LetterIndexes,
  ReadonlyMap<string, IndexedQueue>
>() {}

export type LetterPage = Page<Site | CurrentVisit | Database | LetterIndexes>

/** Starts to index every queue's dead letters, in the background. */
export const letterLayer: Layer.Layer<LetterIndexes, never, Site> = Layer.scoped(
  LetterIndexes,
  Effect.gen(function* () {
    const { redis, queues } = yield* Site
    const indexed = new Map<string, IndexedQueue>()
    for (const it of queues) indexed.set(it.queue.name, { ...it, index: yield* openIndex(redis, it.queue) })
    return indexed
  })
)

export const findIndexed = (name: string): Effect.Effect<IndexedQueue, PageError, Site | LetterIndexes> =>
  Effect.flatMap(Effect.zipRight(findQueue(name), LetterIndexes), (indexed) =>
    Effect.orDie(Effect.fromNullable(indexed.get(name)))
  )
