import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { Config, QueueConfig } from "../config/config.ts"
import { Database, databaseLayer } from "../database/database.ts"
import type { AnyHandler } from "../handler/handler.ts"
import { makeRunner } from "../handler/runner.ts"
import { openRedis } from "../source/connection.ts"
import { listSource } from "../source/list.ts"
import { runActor } from "./actor.ts"
import { Gate } from "./gate.ts"
import { Setbacks } from "./setback.ts"

/** The most connections that one worker opens, however many queues it has. */
const POOL_SIZE = 10

/** Runs an actor for each queue until `draining` opens and their claims are done. */
export const runQueues = (
  config: Pick<Config, "redis" | "postgresql">,
  queues: ReadonlyArray<{ readonly queue: QueueConfig; readonly handler: AnyHandler }>,
  draining: Effect.Latch
): Effect.Effect<void> =>
  Effect.gen(function* () {
    const redis = yield* openRedis(config.redis)
    const shared = {
      server: (yield* Database).server,
      setbacks: new Setbacks(),
      transactions: yield* Effect.makeSemaphore(POOL_SIZE - 2)
    }
    const layers = yield* Layer.makeMemoMap
    yield* Effect.forEach(
      queues,
      Effect.fnUntraced(function* ({ queue, handler }) {
        const source = listSource(queue, redis, yield* openRedis(config.redis))
        const runner = yield* Effect.orDie(makeRunner(handler, queue, layers))
        yield* runActor({ ...shared, queue, source, runner, gate: new Gate(queue.name) }, draining)
      }),
      { concurrency: "unbounded", discard: true }
    )
  }).pipe(Effect.scoped, Effect.provide(databaseLayer(config.postgresql, { poolSize: POOL_SIZE })))
