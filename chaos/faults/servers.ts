import * as Effect from "effect/Effect"
import type { Stopped } from "../../harness/exit.ts"
import type { EmbeddedError } from "../../src/embedded/error.ts"
import { isOutOfMemory } from "../clients.ts"
import type { Fault } from "../plan.ts"
import type { Stage } from "../stage.ts"
import { countStored, expecting, hasWork, until } from "../watch.ts"
import { queues } from "../workload.ts"
import { ambush } from "./ambush.ts"

export const strikeServer = (stage: Stage, fault: Fault<"servers">): Effect.Effect<void, Stopped | EmbeddedError> =>
  Effect.gen(function* () {
    if (fault.kind === "fill Redis") return yield* fillRedis(stage, fault)
    const server = fault.kind === "crash PostgreSQL" ? stage.postgres : stage.redis
    const mode = fault.kind === "restart Redis" ? "clean" : "crash"
    // The server takes a moment to go down, in which the moment's bytes would get through.
    yield* ambush(stage, fault, (cut) => mode === "crash" && cut())
    yield* Effect.all([server.stop(mode), Effect.sleep(fault.lastsMs), server.start])
  })

export const cutConnections = (stage: Stage, fault: Fault<"connections">): Effect.Effect<void, Stopped> =>
  ambush(stage, fault, (cut) => {
    if (fault.kind === "cut the connection") cut()
    else for (const proxy of stage.proxies) proxy.cutAll()
  })

/** These need no later record to go on, and a full Redis would refuse one. */
const DRAINING = [queues.events, queues.postings, queues.echoes]

/** Lowers `maxmemory` until Redis has refused a producer, and Millrace has stored records all the same. */
const fillRedis = (stage: Stage, fault: Fault): Effect.Effect<void, Stopped> => {
  const { redis } = stage.clients
  const limitTo = (bytes: number) => Effect.promise(() => redis.config("SET", "maxmemory", bytes))
  const refusesWrites = () => redis.set("chaos:room", "").then(() => false, isOutOfMemory)
  const drainsWhileFull = Effect.gen(function* () {
    yield* until(refusesWrites).pipe(expecting("Redis to refuse a write"))
    const before = yield* Effect.promise(() => countStored(stage, DRAINING))
    const hasStored = async () => (await countStored(stage, DRAINING)) > before
    yield* until(async () => (await hasStored()) || !(await hasWork(stage, DRAINING))).pipe(
      expecting("records to drain from a full Redis")
    )
    yield* Effect.sleep(fault.lastsMs)
    return yield* Effect.promise(hasStored)
  })
  return ambush(stage, fault).pipe(
    Effect.zipRight(
      Effect.acquireUseRelease(
        limitTo(1),
        () => drainsWhileFull,
        () => limitTo(0)
      )
    ),
    // It does not count if it found no record to fall on.
    Effect.repeat({ until: (struck) => struck }),
    Effect.asVoid
  )
}
