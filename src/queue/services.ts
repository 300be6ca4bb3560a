import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { BoundHandler } from "../batch/bound-handler.ts"
import type { QueueConfig } from "../config/config.ts"
import type { Claim } from "../record/claim.ts"
import type { Source } from "../source/source.ts"
import type { Database } from "../transaction/database.ts"
import { Obstacles } from "./obstacle.ts"
import type { Permits } from "./permits.ts"
import { QueueLock } from "./queue-lock.ts"

/** The queue that is being run, and its handler. */
export class CurrentQueue extends Context.Tag("millrace/CurrentQueue")<
  CurrentQueue,
  { readonly queue: QueueConfig; readonly bound: BoundHandler }
>() {
  static layer(bound: BoundHandler): Layer.Layer<CurrentQueue> {
    return Layer.succeed(CurrentQueue, { queue: bound.queue, bound })
  }
}

/** All that committing a claim asks of its source: whether it is still ours, whose turn it is, who else holds one, and evidence. */
export class Leasing extends Context.Tag("millrace/Leasing")<
  Leasing,
  Pick<Source, "renew" | "confirm" | "admit" | "leases" | "holds" | "witnesses">
>() {}

/** The queue in Redis. */
export class QueueSource extends Context.Tag("millrace/QueueSource")<QueueSource, Source>() {
  static layer(source: Source): Layer.Layer<QueueSource | Leasing> {
    return Layer.merge(Layer.succeed(QueueSource, source), Layer.succeed(Leasing, source))
  }
}

/** Each transaction takes one. A worker's queues share them. */
export class TransactionPermits extends Context.Tag("millrace/TransactionPermits")<TransactionPermits, Permits>() {}

/** Commits a claim in a process of its own. */
export type Isolate = (queue: QueueConfig, claim: Claim) => Effect.Effect<void, never, Obstacles | QueueSource>

/** Optional: it is absent where there are no worker processes. */
export class Isolator extends Context.Tag("millrace/Isolator")<Isolator, Isolate>() {}

/** What it takes to commit a claim. None of it needs Redis. */
export type ClaimServices = Database | CurrentQueue | Leasing | QueueLock | TransactionPermits | Obstacles

/** What it takes to run a lane. */
export type LaneServices = ClaimServices | QueueSource

const omitServices = Context.omit(
  CurrentQueue,
  Leasing,
  QueueSource,
  TransactionPermits,
  Isolator,
  QueueLock,
  Obstacles
)

/** Goes around whatever runs a handler's code, which would otherwise find these services in its context. */
export const hideServices = <A, E>(effect: Effect.Effect<A, E>): Effect.Effect<A, E> =>
  Effect.mapInputContext(effect, (context: Context.Context<never>) => omitServices(context))
