import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type pg from "pg"
import { Database } from "../../../transaction/database.ts"
import { PageError } from "../../core/reply.ts"
import type { DataModel } from "../site/model.ts"
import { csvHead } from "./csv.ts"
import { openCsvRows } from "./export-rows.ts"
import { conditionOf } from "./list-filter.ts"
import { orderOf } from "./list-order.ts"
import type { ListQuery } from "./list-query.ts"
import { beginReading } from "./list-read.ts"
import { readShape, type Viewer } from "./list-shape.ts"

const MAX_EXPORTS = 3

/** For one fetch. The first may have to sort the whole table. */
const FETCH_SECONDS = 120

/** An export holds a snapshot and a lock that a migration would wait for, so a client may not stall it for ever. */
const STALL_SECONDS = 60

const running = new WeakMap<pg.Pool, number>()

/** Exports get at most half of the pool, so that pages still answer. */
const takeTurn = Effect.flatMap(Database, ({ server: { pool } }) => {
  const limit = Math.max(1, Math.min(MAX_EXPORTS, Math.floor(pool.options.max / 2)))
  const add = (change: number) => Effect.sync(() => running.set(pool, (running.get(pool) ?? 0) + change))
  const message = `Too many exports are running: the limit is ${limit}. Try again when one has ended.`
  return Effect.acquireRelease(
    Effect.suspend(() => {
      const count = running.get(pool) ?? 0
      if (count >= limit) return new PageError({ status: 429, message })
      running.set(pool, count + 1)
      return Effect.void
    }),
    () => add(-1)
  )
})

const open = (model: DataModel, viewer: Viewer, query: ListQuery) =>
  Effect.gen(function* () {
    yield* takeTurn
    const read = yield* beginReading(model, FETCH_SECONDS)
    // The server's own limit may be shorter than a slow download's pauses.
    yield* read(`SET LOCAL idle_in_transaction_session_timeout = '${2 * STALL_SECONDS}s'`)
    const shape = yield* readShape(read, model, viewer)
    const next = yield* openCsvRows(read, shape, yield* conditionOf(read, shape, query), yield* orderOf(shape, query))
    const start = Buffer.concat([Buffer.from(csvHead(shape.listed.map(({ name }) => name))), yield* next])
    return { start, next }
  })

/**
 * The rows of a list as CSV, from one snapshot. The first are read here, so that a failure can still be a page. The
 * connection is released when the stream ends or is dropped, and also if it stalls or nobody runs it.
 */
export const exportCsv = (
  model: DataModel,
  viewer: Viewer,
  query: ListQuery
): Effect.Effect<Stream.Stream<Uint8Array, unknown>, unknown, Database> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.gen(function* () {
      const scope = yield* Scope.make()
      const close = Scope.close(scope, Exit.void)
      const opening = Scope.extend(open(model, viewer, query), scope)
      const { start, next } = yield* Effect.onError(restore(opening), () => close)

      let waitingSinceMs = yield* Clock.currentTimeMillis
      const hasStalled = Effect.map(Clock.currentTimeMillis, (nowMs) => nowMs - waitingSinceMs >= STALL_SECONDS * 1000)
      yield* Effect.delay(hasStalled, "1 second").pipe(
        Effect.repeat({ until: (stalled) => stalled }),
        // In a fiber of its own, since closing interrupts this one.
        Effect.zipRight(Effect.forkDaemon(close)),
        Effect.interruptible,
        Effect.forkIn(scope)
      )
      const pull = Effect.gen(function* () {
        waitingSinceMs = Number.POSITIVE_INFINITY
        const bytes = yield* next
        waitingSinceMs = yield* Clock.currentTimeMillis
        return bytes
      })
      const rest = Stream.takeWhile(Stream.repeatEffect(pull), (bytes) => bytes.length > 0)
      return Stream.ensuring(Stream.concat(Stream.succeed(start), rest), close)
    })
  )
