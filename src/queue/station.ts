import type * as Effect from "effect/Effect"
import type { QueueConfig } from "../config/config.ts"
import type { Server } from "../database/transaction.ts"
import type { Runner } from "../handler/runner.ts"
import type { Source } from "../source/source.ts"
import type { Gate } from "./gate.ts"
import type { Setbacks } from "./setback.ts"

/** All that a queue's lanes work with, in one worker. */
export interface Station {
  readonly queue: QueueConfig
  readonly runner: Runner
  readonly source: Source
  readonly server: Server
  readonly gate: Gate
  /** Shared by the worker's queues. */
  readonly setbacks: Setbacks
  /** Shared by the worker's queues. Fewer than the pool holds, so that a sweep can always get a connection. */
  readonly transactions: Effect.Semaphore
}
