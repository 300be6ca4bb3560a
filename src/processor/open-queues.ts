import * as Cause from "effect/Cause"
import type * as Context from "effect/Context"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as ExecutionStrategy from "effect/ExecutionStrategy"
import * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import * as Scope from "effect/Scope"
import { type BoundHandler, bindHandler } from "../batch/bound-handler.ts"
import type { Config, QueueConfig } from "../config/config.ts"
import { InvalidConfig } from "../config/load.ts"
import type { AnyHandler, Shared } from "../handler/handler.ts"
import { relayOutbox } from "../intake/outbox/relay.ts"
import { pingDatabase } from "../postgres/direct.ts"
import { describeError } from "../postgres/failure.ts"
import type { ActorServices } from "../queue/actor.ts"
import { databaseObstacle, makeObstacles, ObstacleLog, Obstacles } from "../queue/obstacle.ts"
import { Permits } from "../queue/permits.ts"
import { CurrentQueue, QueueSource, TransactionPermits } from "../queue/services.ts"
import { findLocked } from "../queue/upkeep/backends.ts"
import { openRedis } from "../redis/connection.ts"
import { redisSource } from "../source/redis-source.ts"
import { blockMsAmong } from "../source/watch.ts"
import { Database, databaseLayer } from "../transaction/database.ts"

export type Servers = Pick<Config, "main" | "redis" | "postgresql" | "queues">

export interface QueueToRun {
  readonly queue: QueueConfig
  readonly handler: AnyHandler
}

/** Fails if a queue's settings and its handler's options contradict each other. */
export const checkCompatible = (toRun: QueueToRun): Effect.Effect<QueueToRun, InvalidConfig> => {
  const { queue, handler } = toRun
  const problem = (has: string, fix: string) =>
    new InvalidConfig({
      problems: [`queue "${queue.name}" is \`ordered\`, but its handler has ${has} later records go first. ${fix}`]
    })
  if (queue.ordered && handler.redeliver !== undefined)
    return problem(
      "`redeliver`, which lets",
      "Remove one of the two. A handler's `key` keeps order through redeliveries"
    )
  if (queue.ordered && handler.key !== undefined && handler.prepare !== undefined)
    return problem("`key` and `prepare`, which let", "Remove `ordered` or `key`")
  return Effect.succeed(toRun)
}

/** A key's records are kept in order by running one claim at a time, unless they are to be prepared side by side. */
const withKeyOrder = ({ queue, handler }: QueueToRun): QueueToRun => ({
  handler,
  queue: handler.key !== undefined && handler.prepare === undefined ? { ...queue, ordered: true } : queue
})

/** A handler's `layer` could not be built. `cause` is its error. */
export class HandlerLayerFailed extends Data.TaggedError("HandlerLayerFailed")<{
  readonly message: string
  readonly cause: unknown
}> {}

/** One is the permits' reserve. The other is kept from the lanes, so that a sweep or a service can always get it. */
const SPARE_CONNECTIONS = 2

/** The services of one queue. The worker's `Database` is in the context already. */
export type QueueServices = Context.Context<Exclude<ActorServices, Database>>

/** Builds the handler's `layer`, and then the queue's services, which that layer therefore never sees. */
type OpenQueue = (toRun: QueueToRun) => Effect.Effect<QueueServices, HandlerLayerFailed, Shared | Scope.Scope>

/** Starts moving the outbox's records to the configured queues, unless the config says not to. */
type StartRelay = Effect.Effect<unknown, never, Scope.Scope>

/** Opens what a worker's queues share, for as long as `use` runs. */
export const withQueues = <A, E>(
  config: Servers,
  use: (openQueue: OpenQueue, startRelay: StartRelay) => Effect.Effect<A, E, Shared | Scope.Scope>
): Effect.Effect<A, E> =>
  Effect.gen(function* () {
    const redis = yield* openRedis(config.redis)
    const { server } = yield* Database
    const obstacleLog = new ObstacleLog()
    const permits = yield* Permits.make(config.main.poolSize - SPARE_CONNECTIONS, (claims) =>
      findLocked(server, claims)
    )
    let layers = yield* Layer.makeMemoMap

    const build = Effect.fnUntraced(function* ({ queue, handler }: QueueToRun) {
      const scope = yield* Scope.fork(yield* Effect.scope, ExecutionStrategy.sequential)
      const built: Exit.Exit<BoundHandler, unknown> = yield* Effect.exit(
        Scope.extend(bindHandler(handler, queue, { layers, queues: config.queues }), scope)
      )
      if (Exit.isSuccess(built)) return built
      yield* Scope.close(scope, built)
      // A memo map remembers failures too.
      layers = yield* Layer.makeMemoMap
      // A layer that needs the database fails in an outage, through no fault of its own.
      yield* Effect.mapError(pingDatabase(server), databaseObstacle)
      return built
    })

    return yield* use(
      Effect.fnUntraced(function* (configured) {
        const toRun = withKeyOrder(configured)
        const { queue, handler } = toRun
        const obstacles = makeObstacles(queue.name, obstacleLog)
        const bound = yield* Effect.flatten(obstacles.waitOut(build(toRun))).pipe(
          Effect.catchAllCause((cause) => layerFailed(queue.name, Cause.squash(cause)))
        )
        const blocking = yield* openRedis({ ...config.redis, blockMs: blockMsAmong(config.queues.length) })
        const source = redisSource(queue, redis, blocking, config.queues, handler.key !== undefined)
        return yield* Layer.build(
          Layer.mergeAll(
            CurrentQueue.layer(bound),
            QueueSource.layer(source),
            Layer.succeed(Obstacles, obstacles),
            Layer.succeed(TransactionPermits, permits)
          )
        )
      }),
      config.main.outbox === false ? Effect.void : Effect.forkScoped(relayOutbox(server, redis, config.queues))
    )
  }).pipe(Effect.scoped, Effect.provide(databaseLayer(config.postgresql, { poolSize: config.main.poolSize })))

const layerFailed = (queue: string, cause: unknown): HandlerLayerFailed =>
  new HandlerLayerFailed({ message: `queue "${queue}": its handler's layer failed: ${describeError(cause)}`, cause })
