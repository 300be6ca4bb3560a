import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import { withConnection } from "../database/direct.ts"
import { pruneDedupeKeys } from "../handler/dedupe.ts"
import { count } from "../telemetry/meter.ts"
import { stayAnnounced } from "./announce.ts"
import { DeadLetterLog } from "./dead-letter-log.ts"
import { type Lanes, runLane } from "./lane.ts"
import { databaseSetback } from "./setback.ts"
import type { Station } from "./station.ts"
import { sweep } from "./sweep.ts"

/** While one lane waits for PostgreSQL or Redis, another runs handlers. */
export const LANES = 2

export const actorRestarts: Schedule.Schedule<unknown> = Schedule.exponential("100 millis").pipe(
  Schedule.union(Schedule.spaced("10 seconds")),
  Schedule.resetAfter("1 minute")
)

/** Runs one queue until `draining` opens and its claims are done. If it crashes, it starts again. */
export const runActor = (
  station: Station,
  host: { readonly draining: Effect.Latch; readonly name?: string }
): Effect.Effect<void> =>
  runLanes(station, host.draining).pipe(
    Effect.sandbox,
    Effect.tapError((cause) => Effect.logError("The actor crashed, and will restart", cause)),
    Effect.tapError(() => count(station.queue.name, (tally) => tally.actorRestarts++)),
    Effect.retry(actorRestarts),
    Effect.orDie,
    (actor) => Effect.zipRight(stayAnnounced(station, host.name ?? "worker"), actor),
    Effect.scoped
  )

const runLanes = (station: Station, draining: Effect.Latch): Effect.Effect<void> =>
  Effect.gen(function* () {
    const { queue, runner } = station
    const log = new DeadLetterLog(queue.name)
    const untidy = yield* Effect.makeLatch(true)
    const lanes: Lanes = {
      turn: yield* Effect.makeSemaphore(1),
      draining,
      redelivered: yield* Effect.makeLatch(),
      claimSize: queue.batchSize,
      busy: 0,
      isolating: 0,
      claimed: untidy.open,
      acknowledged: (outcome) => Effect.zipRight(untidy.open, log.add(outcome))
    }
    // An idle queue leaves PostgreSQL alone, and sets no timer.
    const tidy = Effect.gen(function* () {
      yield* untidy.await
      if (lanes.busy === 0) yield* untidy.close
      const swept = yield* sweep(station)
      yield* log.flushIfDue
      if (!swept || log.pending) yield* untidy.open
      yield* Effect.sleep("1 second")
    })
    yield* Effect.addFinalizer(() => log.flush)
    yield* Effect.forkScoped(Effect.forever(tidy))
    yield* Effect.forkScoped(checkModels(station))
    if (runner.handler.dedupe !== undefined) yield* Effect.forkScoped(pruneKeys(station))
    yield* Effect.replicateEffect(runLane(station, lanes), queue.ordered ? 1 : LANES, {
      concurrency: "unbounded",
      discard: true
    })
    yield* Effect.timeoutOption(sweep(station), "1 second")
  }).pipe(Effect.scoped)

/** Each transaction checks this too. Doing it at the start reports a missing table before any record comes. */
const checkModels = ({ queue, runner, server, setbacks }: Station): Effect.Effect<void> =>
  withConnection(server, async (connection) => {
    for (const table of runner.tables) await server.layouts.read(table, (query) => connection.query(query))
  }).pipe(
    Effect.mapError((error) => databaseSetback(queue.name, error)),
    (check) => setbacks.outlast(check)
  )

/** An expired key has no effect even before it is pruned, so a failure here can wait for the next round. */
const pruneKeys = ({ queue, server }: Station): Effect.Effect<unknown> =>
  Effect.repeat(Effect.ignore(pruneDedupeKeys(server)), Schedule.spaced(Math.min(queue.dedupeSeconds, 60) * 1000))
