import { randomUUID } from "node:crypto"
import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import { acquireConnection } from "../database/connection.ts"
import { Database, databaseLayer } from "../database/database.ts"
import { makeRunner } from "../handler/runner.ts"
import { LANES } from "../queue/actor.ts"
import { processClaim } from "../queue/process.ts"
import type { Station } from "../queue/station.ts"
import { emptyOutcome } from "../source/outcome.ts"
import { claimOf } from "./deliver.ts"
import { type Seed, seed } from "./seed.ts"
import { testStation } from "./station.ts"
import { acquireThrowaway, explain } from "./throwaway.ts"
import type { Contender } from "./variant.ts"

/** How each run's database is made. */
interface StartingState {
  readonly server: string
  readonly setup?: string | undefined
  readonly createModels?: boolean
  readonly seed?: Seed
}

export interface TimedRun {
  readonly recordsPerSecond: number
  readonly conflicts: number
  readonly deadLetters: number
  readonly cannotRetryAnymore: number
  readonly redeliveries: number
}

/** For the handler's services, as in a worker with the default pool. */
const SPARE_CONNECTIONS = 8

/** Runs the records once, in a new database. The clock runs from the first claim to the last commit. */
export const timeRun = (
  { handler, queue, lanes }: Contender,
  records: ReadonlyArray<Buffer>,
  state: StartingState
): Effect.Effect<TimedRun, unknown> =>
  Effect.gen(function* () {
    const database = yield* acquireThrowaway(state.server, state.setup)
    if (state.createModels !== false) yield* database.createModels(handler.models ?? {})
    return yield* Effect.gen(function* () {
      yield* seed(database, state.seed)
      // Seeded rows would be planned for with no statistics, as those of a table in use never are.
      if (state.seed !== undefined) yield* database.query("ANALYZE")
      const { server } = yield* Database
      const runner = yield* makeRunner(handler, queue)
      // A worker's connections are open already.
      yield* Effect.scoped(Effect.replicateEffect(acquireConnection(server.pool), lanes)).pipe(
        Effect.mapError(explain(`Cannot open a connection for each of ${lanes} lanes`))
      )
      const workers = Arr.makeBy(Math.ceil(lanes / LANES), () => ({
        ...testStation(runner, server),
        transactions: Effect.unsafeMakeSemaphore(LANES)
      }))
      return yield* drain(workers, lanes, records, queue.batchSize)
    }).pipe(Effect.scoped, Effect.provide(databaseLayer(database.config, { poolSize: lanes + SPARE_CONNECTIONS })))
  }).pipe(Effect.scoped)

/** Each station has a gate of its own, since a worker learns only of the conflicts that its own lanes meet. */
const drain = (
  stations: ReadonlyArray<Station>,
  lanes: number,
  records: ReadonlyArray<Buffer>,
  batchSize: number
): Effect.Effect<TimedRun> =>
  Effect.gen(function* () {
    const origin = randomUUID()
    const waiting = Arr.chunksOf(records, batchSize)
      .map((batch) =>
        claimOf(
          origin,
          batch.map((bytes) => ({ bytes }))
        )
      )
      .reverse()
    const counts = { deadLetters: 0, cannotRetryAnymore: 0, redeliveries: 0 }
    const runLane = Effect.fnUntraced(function* (lane: number) {
      const station = Arr.unsafeGet(stations, Math.floor(lane / LANES))
      for (let claim = waiting.pop(); claim !== undefined; claim = waiting.pop()) {
        const { deadLetters, redeliveries } = (yield* processClaim(station, claim)) ?? emptyOutcome()
        for (const { reason } of deadLetters)
          counts[reason.kind === "conflict" ? "cannotRetryAnymore" : "deadLetters"]++
        counts.redeliveries += redeliveries.length
      }
    })
    const startedAt = performance.now()
    yield* Effect.forEach(Arr.range(0, lanes - 1), runLane, { concurrency: "unbounded", discard: true })
    const recordsPerSecond = (records.length * 1000) / (performance.now() - startedAt)
    return { recordsPerSecond, conflicts: stations.reduce((sum, { gate }) => sum + gate.conflicts, 0), ...counts }
  })
