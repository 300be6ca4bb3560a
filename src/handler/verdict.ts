import type * as Exit from "effect/Exit"
import type { Attempt } from "../database/attempt.ts"
import type { Outcome } from "../source/outcome.ts"
import type { Claim } from "../source/source.ts"
import { type Failure, failureOfCaught, failureOfCause, failureOfError } from "./reason.ts"

/** Why an attempt failed, if it did. What the handler returned is not the last word. */
export const failureOf = ({ fault, aborted }: Attempt, exit: Exit.Exit<unknown, unknown>): Failure | undefined => {
  if (fault !== undefined) return failureOfError(fault.error)
  const failure = exit._tag === "Success" ? undefined : failureOfCause(exit.cause)
  if (aborted === undefined) return failure
  if (failure === undefined || failure.reason.sqlstate === "25P02") return failureOfCaught(aborted.error)
  // The handler may have replaced the statement's error with one that does not hold it.
  return { ...failure, unclear: failureOfError(aborted.error).unclear }
}

/** Adds a record's failure to an outcome: as a dead letter, or as a redelivery. */
export const addFailure = (
  outcome: Outcome,
  claim: Pick<Claim, "histories">,
  index: number,
  failure: Failure
): void => {
  if (failure.redelivery !== undefined) {
    outcome.redeliveries.push({ index, ...failure.redelivery })
    return
  }
  const attempts = failure.reason.attempts + (claim.histories[index]?.failures ?? 0) + (failure.unclear ? 1 : 0)
  outcome.deadLetters.push({ index, reason: { ...failure.reason, attempts } })
}
