import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Schedule from "effect/Schedule"
import type { BoundHandler } from "../batch/bound-handler.ts"
import { pruneDedupeKeys } from "../batch/dedupe.ts"
import { readCommitted, withConnection } from "../postgres/direct.ts"
import { monotonicMs } from "../telemetry/duration.ts"
import { count } from "../telemetry/meter.ts"
import { Database } from "../transaction/database.ts"
import { runLane } from "./lane.ts"
import type { Lanes } from "./lanes.ts"
import { databaseObstacle, Obstacles } from "./obstacle.ts"
import { runPreparingLane } from "./preparing-lane.ts"
import { QueueLock } from "./queue-lock.ts"
import { CurrentQueue, type LaneServices, TransactionPermits } from "./services.ts"
import { handBackWhenStuck } from "./stuck.ts"
import { stayAnnounced } from "./upkeep/announce.ts"
import { pushTicks } from "./upkeep/cron.ts"
import { DeadLetterLog } from "./upkeep/dead-letter-log.ts"
import { sweep } from "./upkeep/sweep.ts"

/** While one lane waits for PostgreSQL or Redis, another runs handlers. */
export const LANES = 2

export const actorRestarts: Schedule.Schedule<unknown> = Schedule.exponential("100 millis").pipe(
  Schedule.union(Schedule.spaced("10 seconds")),
  Schedule.resetAfter("1 minute")
)

/** An actor brings its own lock: that counts conflicts, and an actor that has ended has reported its own. */
export type ActorServices = Exclude<LaneServices, QueueLock>

/** Runs one queue until `draining` opens and its claims are done. If it crashes, it starts again. */
export const runActor = (host: {
  readonly draining: Effect.Latch
  readonly name?: string
}): Effect.Effect<void, never, ActorServices> =>
  Effect.flatMap(CurrentQueue, ({ queue }) =>
    runLanes(host.draining).pipe(
      Effect.sandbox,
      Effect.tapError((cause) => Effect.logError("The actor crashed, and will restart", cause)),
      Effect.tapError(() => count(queue.name, (tally) => tally.actorRestarts++)),
      Effect.retry(actorRestarts),
      Effect.orDie,
      (actor) => Effect.zipRight(stayAnnounced(host.name ?? "worker"), actor),
      Effect.scoped,
      Effect.provide(QueueLock.layer(queue.name))
    )
  )

const runLanes = (draining: Effect.Latch): Effect.Effect<void, never, LaneServices> =>
  Effect.gen(function* () {
    const { queue, bound } = yield* CurrentQueue
    const permits = yield* TransactionPermits
    const log = new DeadLetterLog(queue.name)
    const untidy = yield* Effect.makeLatch(true)
    const lanes: Lanes = {
      turn: yield* Effect.makeSemaphore(1),
      draining,
      untidy,
      deadLetters: log,
      claimSize: queue.batchSize,
      seeking: 0,
      idle: undefined,
      busy: 0,
      isolating: 0
    }
    // An idle queue leaves PostgreSQL alone, and sets no timer.
    const tidy = Effect.gen(function* () {
      yield* untidy.await
      if (lanes.busy === 0) yield* untidy.close
      const swept = yield* permits.upkeep(sweep)
      yield* permits.upkeep(keepModelsFresh)
      yield* log.flushIfDue
      if (!swept || log.pending) yield* untidy.open
      yield* Effect.sleep("1 second")
    })
    yield* Effect.addFinalizer(() => log.flush)
    yield* Effect.forkScoped(Effect.forever(tidy))
    yield* Effect.forkScoped(checkModels)
    yield* Effect.forkScoped(pushTicks)
    if (bound.handler.dedupe !== undefined) yield* Effect.forkScoped(pruneKeys)
    // A shutdown does not wait for another program's lock.
    const leaveLocks = Effect.forever(Effect.delay(permits.revokeLocked(queue.name), "250 millis"))
    yield* Effect.forkScoped(draining.whenOpen(leaveLocks))
    // The sides of an interrupted race run on until their fiber ends, and they need Redis to hand their claims back.
    yield* Fiber.join(yield* Effect.forkScoped(takeClaims(lanes, bound)))
    yield* Effect.timeoutOption(permits.upkeep(sweep), "1 second")
  }).pipe(Effect.scoped)

const takeClaims = (lanes: Lanes, { queue, preparer }: BoundHandler): Effect.Effect<void, never, LaneServices> => {
  const lane = handBackWhenStuck(runLane(lanes), lanes.draining)
  if (queue.ordered) return lane
  if (preparer !== undefined) return runPreparingLane(lanes, preparer.slots)
  return Effect.replicateEffect(lane, LANES, { concurrency: "unbounded", discard: true })
}

/** Each transaction checks this too. Doing it at the start reports a missing table before any record comes. */
const checkModels: Effect.Effect<void, never, LaneServices> = Effect.gen(function* () {
  const { bound } = yield* CurrentQueue
  const { server } = yield* Database
  const { waitOut } = yield* Obstacles
  const permits = yield* TransactionPermits
  const read = readCommitted(server, async (connection) => {
    // Other queues' upkeep waits meanwhile.
    await connection.query("SET LOCAL lock_timeout = 100")
    for (const table of bound.tables) await server.catalog.read(table, (query) => connection.query(query))
  })
  // Queues often share their models.
  const check = Effect.unless(
    read,
    () => bound.tables.length > 0 && bound.tables.every((table) => server.catalog.fresh(table))
  )
  yield* waitOut(Effect.mapError(permits.upkeep(check), databaseObstacle))
})

/** So that no claim of a steady trickle has to wait for that. If it fails, the next transaction asks for itself. */
const keepModelsFresh: Effect.Effect<void, never, Database | CurrentQueue> = Effect.gen(function* () {
  const { bound } = yield* CurrentQueue
  const { server } = yield* Database
  const inUse = bound.tables.filter((table) => server.catalog.fresh(table))
  const check = withConnection(server, async (connection) => {
    for (const table of inUse) await server.catalog.check(table, (query) => connection.query(query))
  })
  if (inUse.length > 0) yield* Effect.ignore(check)
})

/** All queues keep their keys in one table, so a worker's actors prune it for each other. */
const prunedAtMs = new WeakMap<object, number>()

/** An expired key has no effect even before it is pruned, so a failure here can wait for the next round. */
const pruneKeys: Effect.Effect<void, never, Database | CurrentQueue> = Effect.gen(function* () {
  const { queue } = yield* CurrentQueue
  const { server } = yield* Database
  const periodMs = Math.min(queue.dedupeSeconds, 60) * 1000
  const pruneIfDue = Effect.flatMap(monotonicMs, (now) => {
    if (now - (prunedAtMs.get(server) ?? Number.NEGATIVE_INFINITY) < periodMs / 2) return Effect.void
    prunedAtMs.set(server, now)
    return Effect.ignore(pruneDedupeKeys(server))
  })
  yield* Effect.repeat(pruneIfDue, Schedule.spaced(periodMs))
})
