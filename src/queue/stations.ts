import * as Cause from "effect/Cause"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as ExecutionStrategy from "effect/ExecutionStrategy"
import * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import * as Scope from "effect/Scope"
import type { Config } from "../config/config.ts"
import { Database, databaseLayer } from "../database/database.ts"
import { withConnection } from "../database/direct.ts"
import { describeError } from "../database/failure.ts"
import type { Shared } from "../handler/handler.ts"
import { makeRunner, type Runner } from "../handler/runner.ts"
import { openRedis } from "../source/connection.ts"
import { redisSource } from "../source/redis-source.ts"
import type { QueueToRun } from "./fit.ts"
import { Gate } from "./gate.ts"
import { databaseSetback, Setbacks } from "./setback.ts"
import type { Station } from "./station.ts"

export type Servers = Pick<Config, "main" | "redis" | "postgresql" | "queues">

/** A handler's `layer` could not be built. `cause` is its error. */
export class HandlerLayerFailed extends Data.TaggedError("HandlerLayerFailed")<{
  readonly message: string
  readonly cause: unknown
}> {}

/** Connections kept from the lanes, so that a sweep or a service can always get one. */
const SPARE_CONNECTIONS = 2

type MakeStation = (toRun: QueueToRun) => Effect.Effect<Station, HandlerLayerFailed, Shared | Scope.Scope>

/** Opens what a worker's queues share, for as long as `use` runs. */
export const withStations = <A, E>(
  config: Servers,
  use: (makeStation: MakeStation) => Effect.Effect<A, E, Shared | Scope.Scope>
): Effect.Effect<A, E> =>
  Effect.gen(function* () {
    const redis = yield* openRedis(config.redis)
    const { server } = yield* Database
    const setbacks = new Setbacks()
    const transactions = yield* Effect.makeSemaphore(config.main.poolSize - SPARE_CONNECTIONS)
    let layers = yield* Layer.makeMemoMap

    const build = Effect.fnUntraced(function* ({ queue, handler }: QueueToRun) {
      const scope = yield* Scope.fork(yield* Effect.scope, ExecutionStrategy.sequential)
      const built: Exit.Exit<Runner, unknown> = yield* Effect.exit(
        Scope.extend(makeRunner(handler, queue, layers), scope)
      )
      if (Exit.isSuccess(built)) return built
      yield* Scope.close(scope, built)
      // A memo map remembers failures too.
      layers = yield* Layer.makeMemoMap
      // A layer that needs the database fails in an outage, through no fault of its own.
      const answers = withConnection(server, (connection) => connection.query("SELECT 1"))
      yield* Effect.mapError(answers, (error) => databaseSetback(queue.name, error))
      return built
    })

    return yield* use(
      Effect.fnUntraced(function* (toRun) {
        const { queue } = toRun
        const runner = yield* Effect.flatten(setbacks.outlast(build(toRun))).pipe(
          Effect.catchAllCause((cause) => layerFailed(queue.name, Cause.squash(cause)))
        )
        const source = redisSource(queue, redis, yield* openRedis(config.redis), config.queues)
        return { queue, runner, source, server, setbacks, transactions, gate: new Gate(queue.name) }
      })
    )
  }).pipe(Effect.scoped, Effect.provide(databaseLayer(config.postgresql, { poolSize: config.main.poolSize })))

const layerFailed = (queue: string, cause: unknown): HandlerLayerFailed =>
  new HandlerLayerFailed({ message: `queue "${queue}": its handler's layer failed: ${describeError(cause)}`, cause })
