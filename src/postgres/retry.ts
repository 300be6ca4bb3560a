import * as Data from "effect/Data"
import * as Schedule from "effect/Schedule"
import pg from "pg"
import { findConflictOf } from "./failure.ts"

/** A serialization failure or a deadlock, as the server reported it. It is the input of a retry schedule. */
export interface Conflict {
  /** The SQLSTATE: 40001 or 40P01. */
  readonly code: string
  /** The server's own words. */
  readonly message: string
}

/** The retry schedule ran out while the transaction still met conflicts. */
export class CannotRetryAnymore extends Data.TaggedError("CannotRetryAnymore")<{
  /** How many times the transaction ran. */
  readonly attempts: number
  /** The last conflict. */
  readonly conflict: Conflict
}> {
  override get message(): string {
    const attempts = `${this.attempts} attempt${this.attempts === 1 ? "" : "s"}`
    return `The retry schedule ran out after ${attempts}. The last conflict: ${this.conflict.message}`
  }
}

/** Jittered exponential backoff from 2 ms up to 1 s, without end. */
export const defaultRetry: Schedule.Schedule<unknown> = Schedule.exponential("2 millis").pipe(
  Schedule.union(Schedule.spaced("1 second")),
  Schedule.jitteredWith({ min: 0.5, max: 1.5 })
)

/** Whether an error is a conflict, or wraps one: as its `cause`, in a field, or in an Effect `Cause`. */
export const isRetryable = (error: unknown): boolean => findConflictOf(pg.DatabaseError, error) !== undefined
