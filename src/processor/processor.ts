import * as Context from "effect/Context"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { RedisError } from "../redis/connection.ts"
import type { PauseResult } from "../source/operate/pause.ts"
import type { QueueStatus } from "../source/operate/status.ts"
import type { Actor, StartError } from "./actors.ts"
import type { ProcessorOptions } from "./options.ts"

/** `Processor.layer` was given no queue of this name. */
export class UnknownQueue extends Data.TaggedError("UnknownQueue")<{
  /** The name that was asked for. */
  readonly queue: string
  /** Also names the queues that do run here. */
  readonly message: string
}> {}

interface Service {
  /** No worker anywhere gets a new claim on the queue until it is resumed, as after `millrace pause`. */
  readonly pause: (queue: string) => Effect.Effect<PauseResult, UnknownQueue | RedisError>
  /** Ends a pause, and starts this program's actor again if it was drained. */
  readonly resume: (queue: string) => Effect.Effect<PauseResult, UnknownQueue | RedisError>
  /** The queue across all workers, as `millrace status` shows it. */
  readonly status: (queue: string) => Effect.Effect<QueueStatus, UnknownQueue | RedisError>
  /** This program takes no more claims on the queue. It returns when those in hand are done. */
  readonly drain: (queue: string) => Effect.Effect<void, UnknownQueue>
}

/** Runs queues inside your own program, as one more worker. The service pauses, resumes, drains and reports on them. */
export class Processor extends Context.Tag("millrace/Processor")<Processor, Service>() {
  /**
   * Checks both servers, builds every handler's `layer`, and runs the queues until its scope closes. Claims then get
   * `shutdownSeconds` to finish, and the rest are handed back. It applies no migrations.
   */
  static layer(options: ProcessorOptions): Layer.Layer<Processor, StartError> {
    // Every handler imports this module, and most commands need neither actors nor a Redis client.
    return Effect.promise(() => import("./actors.ts")).pipe(
      Effect.flatMap(({ startActors }) => startActors(options)),
      Effect.map(makeService),
      Layer.scoped(Processor)
    )
  }
}

const makeService = (actors: ReadonlyMap<string, Actor>): Service => {
  const ask =
    <A, E>(request: (actor: Actor) => Effect.Effect<A, E>) =>
    (queue: string): Effect.Effect<A, E | UnknownQueue> => {
      const actor = actors.get(queue)
      if (actor !== undefined) return request(actor)
      const known = [...actors.keys()].map((name) => JSON.stringify(name)).join(", ")
      return new UnknownQueue({ queue, message: `No queue ${JSON.stringify(queue)} runs here. These do: ${known}` })
    }
  return {
    pause: ask((actor) => actor.pause),
    resume: ask((actor) => actor.resume),
    status: ask((actor) => actor.status),
    drain: ask((actor) => actor.drain)
  }
}
