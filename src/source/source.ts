import type * as Effect from "effect/Effect"
import type { Claim } from "../record/claim.ts"
import type { Outcome } from "../record/outcome.ts"
import type { RedisError } from "../redis/connection.ts"
import type { Cron } from "./cron.ts"
import type { Holds } from "./hold.ts"
import type { Keys } from "./lines.ts"
import type { Parts } from "./parts.ts"
import type { Presence } from "./presence.ts"
import type { WitnessSource } from "./witnesses.ts"

/** There is nothing to claim now. */
export interface Idle {
  readonly _tag: "Idle"
  /** A new record would not help: the queue is paused, over its rate, or ordered and taken. */
  readonly blocked: boolean
  /** For a stream: the last entry that the group has read. */
  readonly lastRead?: string
  /** When to ask again at the latest. */
  readonly waitMs: number
}

export interface Claimed extends Claim {
  /** Set if it took all that there was: what the next call would have given. */
  readonly left: Idle | undefined
}

/** The claims that exist, as of one moment. */
export interface Leases {
  readonly origin: string
  readonly claims: ReadonlyArray<string>
  /** The holders whose lease has not run out. */
  readonly holders: ReadonlyArray<string>
  /** Earlier origins of the queue, which Redis has lost with all their claims. */
  readonly lostOrigins: ReadonlyArray<string>
}

/** One queue in Redis. Every call is safe to repeat after a lost reply. */
export interface Source extends Parts {
  /** Takes over an expired claim, or makes a new one. `holder` is fresh, except to repeat a call. */
  readonly claim: (holder: string, maxRecords: number) => Effect.Effect<Claimed | Idle, RedisError>
  /** The same, in one step with the acknowledgement of `stored`, whose outcome is empty. */
  readonly exchange: (
    holder: string,
    maxRecords: number,
    stored: Claim
  ) => Effect.Effect<{ readonly acknowledged: boolean; readonly next: Claimed | Idle }, RedisError>
  /** Returns when it is worth claiming again. Consumes nothing. */
  readonly wait: (idle: Idle) => Effect.Effect<void>
  /** Ends that wait, or the next: an acknowledgement has left something to claim. */
  readonly wake: () => void
  /** Extends the lease. False if the claim is gone, or somebody else's. */
  readonly renew: (claim: Claim) => Effect.Effect<boolean, RedisError>
  /** The same, just before a commit. `reached` is for other holders' `witnesses`. */
  readonly confirm: (claim: Claim, reached: ReadonlyMap<string, number>) => Effect.Effect<boolean, RedisError>
  /** Ends the lease of whatever this holder holds. Its records are never pushed back: a commit may be in flight. */
  readonly handBack: (holder: string) => Effect.Effect<void, RedisError>
  /** Gives the indexes of the records that must wait for an earlier one of their key. Nothing if the claim is not ours. */
  readonly admit: (claim: Claim, keys: Keys) => Effect.Effect<ReadonlyArray<number> | undefined, RedisError>
  /** Applies the outcome and deletes the claim. False, with no effect, if that was done already. */
  readonly acknowledge: (claim: Claim, outcome: Outcome) => Effect.Effect<boolean, RedisError>
  readonly presence: Presence
  readonly cron: Cron | undefined
  readonly holds: Holds
  readonly witnesses: WitnessSource
  readonly leases: Effect.Effect<Leases, RedisError>
}
