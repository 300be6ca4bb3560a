import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Fiber from "effect/Fiber"
import * as Layer from "effect/Layer"
import * as Schedule from "effect/Schedule"
import type { QueueConfig } from "../../../config/config.ts"
import { inTime } from "../../../http/deadline.ts"
import { RedisError } from "../../../redis/connection.ts"
import { setPaused } from "../../../source/operate/pause.ts"
import { type QueueStatus, readStatus } from "../../../source/operate/status.ts"
import { Site } from "../site/site.ts"
import { type DatabaseState, makeDatabaseCheck } from "./database-check.ts"
import { type Figures, type History, SAMPLE_MS, sumFigures, withSample } from "./history.ts"

/** How long a page waits for a fresh reading, before it makes do with the last. */
const FRESH_MS = 150

/** What is known of a queue. Before its first reading it has neither a status nor an error. */
export interface Watched {
  readonly queue: QueueConfig
  readonly status: QueueStatus | undefined
  readonly error: RedisError | undefined
  readonly history: History
}

/** Keeps the state of the queues and the servers, so that no page has to wait for a server that is down. */
export class Watch extends Context.Tag("millrace/console/Watch")<
  Watch,
  {
    readonly look: (queue: QueueConfig) => Effect.Effect<Watched>
    /** Of all queues together. */
    readonly history: Effect.Effect<History>
    readonly database: Effect.Effect<DatabaseState>
    /** Gives whether that was a change. The next `look` shows it. */
    readonly setPaused: (queue: QueueConfig, paused: boolean) => Effect.Effect<boolean, RedisError>
  }
>() {}

/** Why Redis does not serve the queue, unless that is down to the queue's own keys. */
export const outageOf = ({ error }: Watched): string | undefined => (error?.badKey ? undefined : error?.message)

/** A sum that left out an unreachable queue would look like a drop, so then there is none. */
export const figuresOf = (queues: ReadonlyArray<Watched>): Figures =>
  sumFigures(queues.some(outageOf) ? [] : queues.flatMap(({ status }) => status ?? []))

export const late = (message: string): RedisError => new RedisError({ message, badKey: false, inDoubt: true })

/** Samples Redis and PostgreSQL until its scope closes. It starts whether or not they answer. */
export const watchLayer: Layer.Layer<Watch, never, Site> = Layer.scoped(
  Watch,
  Effect.gen(function* () {
    const { config, redis, queues } = yield* Site
    const scope = yield* Effect.scope
    const known = new Map<string, Watched & { readonly askedAtMs: number }>()
    let history: History = []
    let database: DatabaseState = { _tag: "Unchecked" }

    const lastOf = (queue: QueueConfig) =>
      known.get(queue.name) ?? { queue, status: undefined, error: undefined, history: [], askedAtMs: 0 }

    const read = Effect.fnUntraced(function* (queue: QueueConfig) {
      const askedAtMs = performance.now()
      const result = yield* Effect.either(inTime(readStatus(redis, queue), late))
      const [status, error] = [Either.getOrUndefined(result), Either.getOrUndefined(Either.flip(result))]
      // A slow answer must not replace that to a later question.
      if (askedAtMs >= lastOf(queue).askedAtMs) known.set(queue.name, { ...lastOf(queue), status, error, askedAtMs })
    })

    const sample = Effect.gen(function* () {
      yield* Effect.forEach(queues, ({ queue }) => read(queue), { concurrency: "unbounded" })
      const atMs = performance.now()
      const all = queues.map(({ queue }) => lastOf(queue))
      for (const it of all) known.set(it.queue.name, { ...it, history: withSample(it.history, atMs, figuresOf([it])) })
      history = withSample(history, atMs, figuresOf(all))
    })

    const check = Effect.map(yield* makeDatabaseCheck(config.postgresql, queues), (state) => {
      database = state
    })

    for (const task of [sample, check]) {
      const guarded = Effect.catchAllDefect(task, (defect) => Effect.logWarning("Cannot take a sample", defect))
      yield* Effect.forkScoped(Effect.interruptible(Effect.repeat(guarded, Schedule.spaced(SAMPLE_MS))))
    }

    return {
      look: Effect.fnUntraced(function* (queue) {
        // It is for the sampler to notice that Redis is back.
        if (outageOf(lastOf(queue)) === undefined)
          yield* Effect.timeoutOption(Fiber.await(yield* Effect.forkIn(read(queue), scope)), FRESH_MS)
        return lastOf(queue)
      }),
      history: Effect.sync(() => history),
      database: Effect.sync(() => database),
      setPaused: Effect.fnUntraced(function* (queue, paused) {
        // Sent now, the command could take effect long after the user was told that it failed.
        const message = outageOf(lastOf(queue))
        if (message !== undefined) return yield* new RedisError({ message, badKey: false })
        const { changed } = yield* inTime(setPaused(redis, queue, paused), late)
        yield* read(queue)
        return changed
      })
    }
  })
)
