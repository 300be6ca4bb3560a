import type { Failure } from "../batch/failure.ts"
import type { Config } from "../config/config.ts"
import type { Claim } from "../record/claim.ts"
import type { Tallies } from "../telemetry/meter.ts"

/** A claim to be run one record at a time, in a process that does nothing else. */
export interface Isolated {
  readonly queue: string
  readonly claim: Claim
  /** The records that are known to bring the process down. */
  readonly verdicts: ReadonlyMap<number, Failure>
}

/** The config travels here, not in arguments or the environment, where `ps` would show its passwords. */
export interface Start {
  readonly _tag: "Start"
  readonly name: string
  readonly config: Config
  readonly isolated?: Isolated
}

export type ToWorker =
  | Start
  /** Take no more claims, finish those in hand, and exit. */
  | { readonly _tag: "Drain" }
  /** Hand back all claims, and exit. */
  | { readonly _tag: "Stop" }

/** Why a worker cannot start. The tag is that of its own error, where it gave one. */
export interface CannotRun {
  readonly _tag: string
  readonly message: string
}

export type FromWorker =
  /** Its event loop turns. `tallies` is what it has counted since it last said so. */
  | { readonly _tag: "Alive"; readonly tallies: Tallies }
  | { readonly _tag: "Ready" }
  /** It cannot start, and will exit. `error` is the tag of the error. */
  | { readonly _tag: "Failed"; readonly error: string; readonly message: string }
  /** In isolation: the record whose transaction is running, if any. */
  | { readonly _tag: "Running"; readonly index: number | undefined }
  /** In isolation: nothing is left to do for the claim. */
  | { readonly _tag: "Done" }

export const HEARTBEAT_MS = 500
