import * as Arr from "effect/Array"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { bindHandler } from "../batch/bound-handler.ts"
import { noteSlowSteps } from "../batch/slow-steps.ts"
import { acquireConnection } from "../postgres/connection.ts"
import { LANES } from "../queue/actor.ts"
import { QueueLock } from "../queue/queue-lock.ts"
import { countOutcome } from "../record/outcome.ts"
import { CurrentMeter, Meter } from "../telemetry/meter.ts"
import { Database, databaseLayer } from "../transaction/database.ts"
import { drain } from "./deliver.ts"
import { MemoryQueue } from "./memory-queue.ts"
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
  readonly behind: number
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
      const waiting = new MemoryQueue(queue.batchSize)
      waiting.push(records)
      const workers = yield* Effect.replicateEffect(
        Layer.build(testServices(bound, LANES, waiting)),
        Math.ceil(lanes / LANES)
      )
      const meter = new Meter()
      const drained = yield* Effect.provideService(
        timeLanes(workers, lanes, waiting, records.length),
        CurrentMeter,
        meter
      )
      return { ...drained, reruns: meter.of(queue.name).reruns }
    }).pipe(Effect.scoped, Effect.provide(databaseLayer(database.config, { poolSize: lanes + SPARE_CONNECTIONS })))
  }).pipe(Effect.scoped)

/** Each worker has a lock of its own, since it learns only of the conflicts that its own lanes meet. */
const timeLanes = (
  workers: ReadonlyArray<Context.Context<TestServices>>,
  lanes: number,
  queue: MemoryQueue,
  records: number
): Effect.Effect<Omit<TimedRun, "reruns">, never, Database> =>
  Effect.gen(function* () {
    const counts = { deadLetters: 0, cannotRetryAnymore: 0, redeliveries: 0 }
    const runLane = drain(queue, (claim, outcome) => {
      for (const { reason } of outcome.deadLetters)
        counts[reason.kind === "conflict" ? "cannotRetryAnymore" : "deadLetters"]++
      counts.redeliveries += countOutcome(claim.records.length, outcome).redelivered
    })
    const inWorker = (lane: number) => Effect.provide(runLane, Arr.unsafeGet(workers, Math.floor(lane / LANES)))
    const startedAt = performance.now()
    yield* Effect.forEach(Arr.range(0, lanes - 1), inWorker, { concurrency: "unbounded", discard: true })
    const tookMs = performance.now() - startedAt
    const behind = queue.behind.length
    const conflicts = workers.reduce((sum, worker) => sum + Context.get(worker, QueueLock).conflicts, 0)
    return { recordsPerSecond: ((records - behind) * 1000) / tookMs, conflicts, behind, ...counts }
  })
