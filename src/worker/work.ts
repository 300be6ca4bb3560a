import * as Effect from "effect/Effect"
import * as Runtime from "effect/Runtime"
import type { Config, QueueConfig } from "../config/config.ts"
import { loadHandler } from "../handler/load/load.ts"
import { describeError } from "../postgres/failure.ts"
import { checkCompatible, withQueues } from "../processor/open-queues.ts"
import { runQueues } from "../processor/run-queues.ts"
import { processClaim } from "../queue/process.ts"
import { QueueLock } from "../queue/queue-lock.ts"
import { isolateClaim } from "./isolate.ts"
import type { CannotRun, Isolated, Start } from "./messages.ts"
import type { Parent } from "./parent.ts"

/** All that a worker process does: run the queues, or one isolated claim. */
export const work = (parent: Parent, { name, config, isolated }: Start): Effect.Effect<void, CannotRun> =>
  Effect.gen(function* () {
    process.title = `millrace ${name}`
    // A promise that a handler forgot is refused once its record has ended. That is no reason to drop all claims.
    const log = Runtime.runFork(yield* Effect.runtime())
    process.on("unhandledRejection", (error) => log(Effect.logError(`Unhandled rejection: ${describeError(error)}`)))
    if (isolated !== undefined) return yield* runIsolated(parent, config, isolated)
    yield* runQueues(config, yield* load(config, config.queues), {
      name,
      draining: parent.draining,
      started: parent.tell({ _tag: "Ready" }),
      isolate: (queue, claim) => isolateClaim(config, name, queue, claim)
    })
  }).pipe(Effect.tapError((error) => parent.tell({ _tag: "Failed", error: error._tag, message: error.message })))

const load = (config: Config, queues: ReadonlyArray<QueueConfig>) =>
  Effect.forEach(queues, (queue) =>
    Effect.flatMap(loadHandler(queue, config.directory), ({ handler }) => checkCompatible({ queue, handler }))
  )

const runIsolated = (
  parent: Parent,
  config: Config,
  { queue, claim, verdicts }: Isolated
): Effect.Effect<void, CannotRun> =>
  withQueues(config, (openQueue) =>
    Effect.gen(function* () {
      const named = config.queues.filter(({ name }) => name === queue)
      for (const toRun of yield* load(config, named)) {
        const services = yield* openQueue(toRun)
        yield* parent.tell({ _tag: "Ready" })
        yield* processClaim(claim, {
          verdicts,
          limit: (first) => first + 1,
          onRun: () => {},
          watch: (index, _, transaction) =>
            parent
              .tell({ _tag: "Running", index })
              .pipe(Effect.zipRight(transaction), Effect.ensuring(parent.tell({ _tag: "Running", index: undefined })))
        }).pipe(Effect.provide(QueueLock.layer(queue)), Effect.provide(services))
      }
      yield* parent.tell({ _tag: "Done" })
    })
  ).pipe(Effect.annotateLogs("queue", queue))
