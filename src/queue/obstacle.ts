import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as FiberRef from "effect/FiberRef"
import * as HashMap from "effect/HashMap"
import * as Schedule from "effect/Schedule"
import { classify, describeWithFix } from "../postgres/failure.ts"
import type { RedisError } from "../redis/connection.ts"
import type { Obstacle } from "../source/presence.ts"

export const redisObstacle = ({ badKey, message }: RedisError): Obstacle => ({
  state: badKey ? "held" : "waiting for Redis",
  cause: message
})

export const lockObstacle: Obstacle = { state: "held", cause: "it is waiting for a lock that another session holds" }

export const databaseObstacle = (error: unknown): Obstacle => {
  const kind = classify(error)
  if (kind === "locked") return lockObstacle
  return { state: kind === "outage" ? "waiting for PostgreSQL" : "held", cause: describeWithFix(error) }
}

interface Service {
  /** Repeats `step` until it succeeds, without limit. */
  readonly waitOut: <A, R>(step: Effect.Effect<A, Obstacle, R>) => Effect.Effect<A, never, R>
  /** What stops the queue now. */
  readonly current: () => Obstacle | undefined
  /** Opens when `current` may have changed. Its reader closes it. */
  readonly changed: Effect.Latch
}

/** What one queue does about an obstacle. It is no record's fault, so all that helps is to wait and try again. */
export class Obstacles extends Context.Tag("millrace/Obstacles")<Obstacles, Service>() {}

export const untilRedisAnswers = <A>(call: Effect.Effect<A, RedisError>): Effect.Effect<A, never, Obstacles> =>
  Effect.flatMap(Obstacles, ({ waitOut }) => waitOut(Effect.mapError(call, redisObstacle)))

const backoff = Schedule.exponential("50 millis").pipe(Schedule.union(Schedule.spaced("2 seconds")), Schedule.jittered)

export const makeObstacles = (queue: string, log: ObstacleLog): Service => {
  const changed = Effect.unsafeMakeLatch()
  /** The last obstacle of each step that is being repeated. */
  const latest = new Map<object, Obstacle>()

  const track = (step: object, obstacle: Obstacle | undefined): Effect.Effect<void> => {
    const before = latest.get(step)
    if (obstacle === undefined) latest.delete(step)
    else latest.set(step, obstacle)
    return before?.state === obstacle?.state && before?.cause === obstacle?.cause ? Effect.void : changed.open
  }

  const meet = (met: Set<Obstacle["state"]>, obstacle: Obstacle): Effect.Effect<void> => {
    if (met.has(obstacle.state)) return Effect.void
    met.add(obstacle.state)
    return log.meet(queue, obstacle)
  }

  const outlast = <A, R>(step: Effect.Effect<A, Obstacle, R>, first: Obstacle): Effect.Effect<A, never, R> => {
    const met = new Set<Obstacle["state"]>()
    return Effect.gen(function* () {
      const pauses = yield* Schedule.driver(backoff)
      let tried: Either.Either<A, Obstacle> = Either.left(first)
      while (Either.isLeft(tried)) {
        const obstacle: Obstacle = tried.left
        // Uninterruptible, so that the log has counted all that this step will leave.
        yield* Effect.uninterruptible(Effect.suspend(() => meet(met, obstacle)))
        yield* track(met, obstacle)
        // The schedule has no end.
        yield* Effect.orDie(pauses.next(obstacle))
        tried = yield* Effect.either(step)
      }
      return tried.right
    }).pipe(
      Effect.onExit(() => track(met, undefined)),
      Effect.onExit((exit) => Effect.forEach(met, (state) => log.leave(queue, state, exit._tag === "Success")))
    )
  }

  const waitOut: Service["waitOut"] = (step) => Effect.catchAll(step, (obstacle) => outlast(step, obstacle))

  return { waitOut, current: () => latest.values().next().value, changed }
}

interface Wait {
  readonly sinceMs: number
  /** How many steps have met the obstacle and not yet ended. */
  steps: number
  /** One of those steps has since succeeded. */
  recovered: boolean
}

/** One for each worker. However many queues and lanes meet an obstacle, it is logged as it begins and as it ends. */
export class ObstacleLog {
  /** By the line that began each: an outage is the same for all queues, while a held queue is named. */
  private readonly waits = new Map<string, Wait>()

  meet(queue: string, { state, cause }: Obstacle): Effect.Effect<void> {
    return Effect.flatMap(Clock.currentTimeMillis, (now) => {
      const { began } = linesFor(queue, state)
      const wait = this.waits.get(began) ?? { sinceMs: now, steps: 0, recovered: false }
      this.waits.set(began, wait)
      return wait.steps++ > 0 ? Effect.void : forWorker(Effect.logWarning(`${began}: ${cause}`))
    })
  }

  leave(queue: string, state: Obstacle["state"], recovered: boolean): Effect.Effect<void> {
    return Effect.flatMap(Clock.currentTimeMillis, (now) => {
      const { began, ended } = linesFor(queue, state)
      const wait = this.waits.get(began)
      if (wait === undefined) return Effect.void
      wait.recovered ||= recovered
      if (--wait.steps > 0) return Effect.void
      this.waits.delete(began)
      const seconds = ((now - wait.sinceMs) / 1000).toFixed(1)
      return wait.recovered ? forWorker(Effect.logInfo(`${ended}, after ${seconds} s`)) : Effect.void
    })
  }
}

const linesFor = (queue: string, state: Obstacle["state"]): { readonly began: string; readonly ended: string } => {
  if (state === "held") return { began: `queue "${queue}" is held`, ended: `queue "${queue}" goes on` }
  const server = state === "waiting for Redis" ? "Redis" : "PostgreSQL"
  return { began: `${server} is unavailable, waiting for it`, ended: `${server} is back` }
}

/** The line speaks for all queues, or names its own. */
const forWorker = Effect.locallyWith(FiberRef.currentLogAnnotations, HashMap.remove("queue"))
