import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as ExecutionStrategy from "effect/ExecutionStrategy"
import * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import * as Scope from "effect/Scope"
import type { Config, QueueConfig } from "../config/config.ts"
import { Database, databaseLayer } from "../database/database.ts"
import { withConnection } from "../database/direct.ts"
import type { AnyHandler, Shared } from "../handler/handler.ts"
import { makeRunner, type Runner } from "../handler/runner.ts"
import { openRedis } from "../source/connection.ts"
import { redisSource } from "../source/redis-source.ts"
import { Gate } from "./gate.ts"
import { databaseSetback, Setbacks } from "./setback.ts"
import type { Station } from "./station.ts"

export type Servers = Pick<Config, "main" | "redis" | "postgresql" | "queues">

export interface QueueToRun {
  readonly queue: QueueConfig
  readonly handler: AnyHandler
}

/** Connections kept from the lanes, so that a sweep or a service can always get one. */
const SPARE_CONNECTIONS = 2

type MakeStation = (toRun: QueueToRun) => Effect.Effect<Station, unknown, Shared | Scope.Scope>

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
        const runner = yield* Effect.flatten(setbacks.outlast(build(toRun)))
        const source = redisSource(queue, redis, yield* openRedis(config.redis), config.queues)
        return { queue, runner, source, server, setbacks, transactions, gate: new Gate(queue.name) }
      })
    )
  }).pipe(Effect.scoped, Effect.provide(databaseLayer(config.postgresql, { poolSize: config.main.poolSize })))

/** A queue's settings and its handler's options contradict each other. */
export class InvalidConfig extends Data.TaggedError("InvalidConfig")<{ readonly message: string }> {}

export const checkFit = (toRun: QueueToRun): Effect.Effect<QueueToRun, InvalidConfig> =>
  toRun.queue.ordered && toRun.handler.redeliver !== undefined
    ? new InvalidConfig({
        message:
          `queue "${toRun.queue.name}" is \`ordered\`, but its handler has \`redeliver\`, which lets later records go first. ` +
          "Remove one of the two"
      })
    : Effect.succeed(toRun)
