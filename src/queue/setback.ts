import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as FiberRef from "effect/FiberRef"
import * as HashMap from "effect/HashMap"
import * as Schedule from "effect/Schedule"
import { classify, describeError } from "../database/failure.ts"
import type { RedisError } from "../source/connection.ts"

/** Something that is no record's fault stops the work. All that helps is to wait and try again. */
export class Setback extends Data.TaggedClass("Setback")<{
  /** Setbacks with the same `began` are one event in the log. */
  readonly began: string
  readonly cause: string
  readonly ended: string
}> {}

const outage = (server: string, cause: string): Setback =>
  new Setback({ began: `${server} is unavailable, waiting for it`, cause, ended: `${server} is back` })

const hold = (queue: string, cause: string): Setback =>
  new Setback({ began: `queue "${queue}" is held`, cause, ended: `queue "${queue}" goes on` })

export const redisSetback = (queue: string, error: RedisError): Setback =>
  error.badKey ? hold(queue, error.message) : outage("Redis", error.message)

export const databaseSetback = (queue: string, error: unknown): Setback => {
  const kind = classify(error)
  if (kind === "outage") return outage("PostgreSQL", describeError(error))
  return hold(queue, kind === "locked" ? "it is waiting for a lock that another session holds" : describeError(error))
}

const backoff = Schedule.exponential("50 millis").pipe(Schedule.union(Schedule.spaced("2 seconds")), Schedule.jittered)

/** One worker's current setbacks. However many lanes meet one, it is logged once as it begins and once as it ends. */
export class Setbacks {
  private readonly current = new Map<string, { readonly setback: Setback; readonly since: number; waiting: number }>()

  /** Repeats `step` until it succeeds, without limit. */
  outlast<A, R>(step: Effect.Effect<A, Setback, R>): Effect.Effect<A, never, R> {
    return Effect.suspend(() => {
      const met = new Set<string>()
      return step.pipe(
        Effect.tapError((setback) => this.meet(setback, met)),
        Effect.retry(backoff),
        Effect.onExit((exit) => Effect.forEach(met, (key) => this.leave(key, exit._tag === "Success"))),
        // The schedule has no end, so no setback gets here.
        Effect.orDie
      )
    })
  }

  private meet(setback: Setback, met: Set<string>): Effect.Effect<void> {
    if (met.has(setback.began)) return Effect.void
    met.add(setback.began)
    const event = this.current.get(setback.began) ?? { setback, since: Date.now(), waiting: 0 }
    this.current.set(setback.began, event)
    return event.waiting++ > 0 ? Effect.void : forWorker(Effect.logWarning(`${setback.began}: ${setback.cause}`))
  }

  private leave(key: string, recovered: boolean): Effect.Effect<void> {
    const event = this.current.get(key)
    if (event === undefined || --event.waiting > 0) return Effect.void
    this.current.delete(key)
    const seconds = ((Date.now() - event.since) / 1000).toFixed(1)
    return recovered ? forWorker(Effect.logInfo(`${event.setback.ended}, after ${seconds} s`)) : Effect.void
  }
}

/** The line speaks for all queues, or names its own. */
const forWorker = Effect.locallyWith(FiberRef.currentLogAnnotations, HashMap.remove("queue"))
