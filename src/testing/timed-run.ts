import { randomUUID } from "node:crypto"
import * as Arr from "effect/Array"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { bindHandler } from "../batch/bound-handler.ts"
import { noteSlowSteps } from "../batch/slow-steps.ts"
import { acquireConnection } from "../postgres/connection.ts"
import { LANES } from "../queue/actor.ts"
import { processWhole } from "../queue/process.ts"
import { QueueLock } from "../queue/queue-lock.ts"
import { CurrentMeter, Meter } from "../telemetry/meter.ts"
import { Database, databaseLayer } from "../transaction/database.ts"
import { claimOf } from "./deliver.ts"
import { type TestServices, testServices } from "./queue.ts"
import { type Seed, seed } from "./seed.ts"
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
  readonly reruns: number
  readonly deadLetters: number
  readonly cannotRetryAnymore: number
  readonly redeliveries: number
}

/** For the handler's services, as in a worker with the default pool. */
const SPARE_CONNECTIONS = 8

/**
 * Runs the records once, in a new database. The clock runs from the first claim to the last commit. `slowSteps` gets
 * what keeps them off the fast path, which spoils the time.
 */
export const timeRun = (
  { handler, queue, lanes }: Contender,
  records: ReadonlyArray<Buffer>,
  state: StartingState,
  slowSteps?: Set<string>
): Effect.Effect<TimedRun, unknown> =>
  Effect.gen(function* () {
    const database = yield* acquireThrowaway(state.server, state.setup)
    if (state.createModels !== false) yield* database.createModels(handler.models ?? {})
    return yield* Effect.gen(function* () {
      yield* seed(database, state.seed)
      // Seeded rows would be planned for with no statistics, as those of a table in use never are.
      if (state.seed !== undefined) yield* database.query("ANALYZE")
      const { server } = yield* Database
      const plain = yield* bindHandler(handler, queue)
      const bound = slowSteps === undefined ? plain : noteSlowSteps(plain, slowSteps)
      // A worker's connections are open already.
      yield* Effect.scoped(Effect.replicateEffect(acquireConnection(server.pool), lanes)).pipe(
        Effect.mapError(explain(`Cannot open a connection for each of ${lanes} lanes`))
      )
      const workers = yield* Effect.replicateEffect(Layer.build(testServices(bound, LANES)), Math.ceil(lanes / LANES))
      const meter = new Meter()
      const drained = yield* Effect.provideService(drain(workers, lanes, records, queue.batchSize), CurrentMeter, meter)
      return { ...drained, reruns: meter.of(queue.name).reruns }
    }).pipe(Effect.scoped, Effect.provide(databaseLayer(database.config, { poolSize: lanes + SPARE_CONNECTIONS })))
  }).pipe(Effect.scoped)

/** Each worker has a lock of its own, since it learns only of the conflicts that its own lanes meet. */
const drain = (
  workers: ReadonlyArray<Context.Context<TestServices>>,
  lanes: number,
  records: ReadonlyArray<Buffer>,
  batchSize: number
): Effect.Effect<Omit<TimedRun, "reruns">, never, Database> =>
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
    const runLane = Effect.gen(function* () {
      for (let claim = waiting.pop(); claim !== undefined; claim = waiting.pop()) {
        const { deadLetters, redeliveries } = yield* processWhole(claim)
        for (const { reason } of deadLetters)
          counts[reason.kind === "conflict" ? "cannotRetryAnymore" : "deadLetters"]++
        counts.redeliveries += redeliveries.length
      }
    })
    const inWorker = (lane: number) => Effect.provide(runLane, Arr.unsafeGet(workers, Math.floor(lane / LANES)))
    const startedAt = performance.now()
    yield* Effect.forEach(Arr.range(0, lanes - 1), inWorker, { concurrency: "unbounded", discard: true })
    const recordsPerSecond = (records.length * 1000) / (performance.now() - startedAt)
    const conflicts = workers.reduce((sum, worker) => sum + Context.get(worker, QueueLock).conflicts, 0)
    return { recordsPerSecond, conflicts, ...counts }
  })
