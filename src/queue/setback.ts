import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as FiberRef from "effect/FiberRef"
import * as HashMap from "effect/HashMap"
import * as Schedule from "effect/Schedule"
import { classify, describeError } from "../database/failure.ts"
import type { RedisError } from "../source/connection.ts"
import type { Obstacle } from "../source/presence.ts"

/** Something that is no record's fault stops the work. All that helps is to wait and try again. */
export class Setback extends Data.TaggedClass("Setback")<{
  /** Setbacks with the same `began` are one event in the log. */
  readonly began: string
  readonly cause: string
  readonly ended: string
  /** The queue that met it. */
  readonly queue: string
  readonly state: Obstacle["state"]
}> {}

const outage = (queue: string, server: "PostgreSQL" | "Redis", cause: string): Setback =>
  new Setback({
    began: `${server} is unavailable, waiting for it`,
    cause,
    ended: `${server} is back`,
    queue,
    state: `waiting for ${server}`
  })

const hold = (queue: string, cause: string): Setback =>
  new Setback({ began: `queue "${queue}" is held`, cause, ended: `queue "${queue}" goes on`, queue, state: "held" })

export const redisSetback = (queue: string, error: RedisError): Setback =>
  error.badKey ? hold(queue, error.message) : outage(queue, "Redis", error.message)

export const databaseSetback = (queue: string, error: unknown): Setback => {
  const kind = classify(error)
  if (kind === "outage") return outage(queue, "PostgreSQL", describeError(error))
  return hold(queue, kind === "locked" ? "it is waiting for a lock that another session holds" : describeError(error))
}

const backoff = Schedule.exponential("50 millis").pipe(Schedule.union(Schedule.spaced("2 seconds")), Schedule.jittered)

interface Event {
  readonly setback: Setback
  readonly since: number
  /** How many steps have met it and not yet ended. */
  waiting: number
  /** One of those steps has since succeeded. */
  recovered: boolean
}

/** One worker's current setbacks. However many lanes meet one, it is logged once as it begins and once as it ends. */
export class Setbacks {
  private readonly current = new Map<string, Event>()
  /** The last setback of each step that is being repeated. */
  private readonly latest = new Map<object, Setback>()
  private readonly latches = new Map<string, Effect.Latch>()

  /** What stops this queue now. */
  of(queue: string): Setback | undefined {
    return [...this.latest.values()].find((setback) => setback.queue === queue)
  }

  /** Opens when `of(queue)` may have changed. Its reader closes it. */
  changes(queue: string): Effect.Latch {
    const latch = this.latches.get(queue) ?? Effect.unsafeMakeLatch()
    this.latches.set(queue, latch)
    return latch
  }

  /** Repeats `step` until it succeeds, without limit. */
  outlast<A, R>(step: Effect.Effect<A, Setback, R>): Effect.Effect<A, never, R> {
    return Effect.suspend(() => {
      const met = new Set<string>()
      return step.pipe(
        Effect.tapError((setback) => this.meet(setback, met)),
        Effect.tapError((setback) => this.track(met, setback)),
        Effect.retry(backoff),
        Effect.onExit(() => this.track(met, undefined)),
        Effect.onExit((exit) => Effect.forEach(met, (key) => this.leave(key, exit._tag === "Success"))),
        // The schedule has no end, so no setback gets here.
        Effect.orDie
      )
    })
  }

  private track(step: object, setback: Setback | undefined): Effect.Effect<void> {
    const before = this.latest.get(step)
    if (setback === undefined) this.latest.delete(step)
    else this.latest.set(step, setback)
    const queue = (setback ?? before)?.queue
    const same = before?.state === setback?.state && before?.cause === setback?.cause
    return queue === undefined || same ? Effect.void : this.changes(queue).open
  }

  private meet(setback: Setback, met: Set<string>): Effect.Effect<void> {
    if (met.has(setback.began)) return Effect.void
    met.add(setback.began)
    const event = this.current.get(setback.began) ?? { setback, since: Date.now(), waiting: 0, recovered: false }
    this.current.set(setback.began, event)
    return event.waiting++ > 0 ? Effect.void : forWorker(Effect.logWarning(`${setback.began}: ${setback.cause}`))
  }

  private leave(key: string, recovered: boolean): Effect.Effect<void> {
    const event = this.current.get(key)
    if (event === undefined) return Effect.void
    event.recovered ||= recovered
    if (--event.waiting > 0) return Effect.void
    this.current.delete(key)
    const seconds = ((Date.now() - event.since) / 1000).toFixed(1)
    return event.recovered ? forWorker(Effect.logInfo(`${event.setback.ended}, after ${seconds} s`)) : Effect.void
  }
}

/** The line speaks for all queues, or names its own. */
const forWorker = Effect.locallyWith(FiberRef.currentLogAnnotations, HashMap.remove("queue"))
