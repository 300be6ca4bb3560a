import type * as Effect from "effect/Effect"
import type { QueueConfig } from "../config/config.ts"
import type { Server } from "../database/transaction.ts"
import type { Runner } from "../handler/runner.ts"
import type { Claim, Source } from "../source/source.ts"
import type { Gate } from "./gate.ts"
import type { Setbacks } from "./setback.ts"

/** All that a queue's lanes work with, in one worker. */
export interface Station {
  readonly queue: QueueConfig
  readonly runner: Runner
  readonly source: Source
  readonly server: Server
  readonly gate: Gate
  /** Commits a claim in a process of its own. Absent where there are no worker processes. */
  readonly isolate?: ((queue: QueueConfig, claim: Claim) => Effect.Effect<void>) | undefined
  /** Shared by the worker's queues. */
  readonly setbacks: Setbacks
  /** Shared by the worker's queues. Fewer than the pool holds, so that a sweep can always get a connection. */
  readonly transactions: Effect.Semaphore
}
