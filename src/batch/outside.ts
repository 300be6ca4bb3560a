import type * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as FiberId from "effect/FiberId"
import * as Predicate from "effect/Predicate"
import * as Runtime from "effect/Runtime"
import { describeWithFix, findOwnError, isServerError, mayBeRecordsFault, unwrap } from "../postgres/failure.ts"
import { meaningOf } from "../postgres/sqlstates.ts"
import { Delivery, type RecordDelivery } from "../record/delivery.ts"
import { clip } from "../record/undecodable.ts"
import { CurrentWatch, StatementWatch } from "../transaction/statement-watch.ts"
import type { BoundHandler } from "./bound-handler.ts"
import { type Failure, failureOfCause, failureOfError } from "./failure.ts"
import { TimedOut, watch } from "./watchdog.ts"

/** What came of a handler's code on one record, outside any transaction. */
export type Attempt =
  | { readonly _tag: "Value"; readonly value: unknown; readonly usedDatabase: boolean }
  | { readonly _tag: "Failed"; readonly failure: Failure }
  /** It failed in a way that perhaps every record would. */
  | { readonly _tag: "Suspect"; readonly failure: Failure; readonly cause: string }
  /** It met an outage or the like, which is no record's fault. */
  | { readonly _tag: "Stopped"; readonly error: unknown }

/**
 * Runs `code` with the handler's services and the record's timeout, and calls `done` once, unless it is stopped first.
 * Gives the function that stops it. Nobody waits for that, since a handler may refuse to stop.
 */
export const startOutside = (
  runtime: Runtime.Runtime<never>,
  bound: BoundHandler,
  delivery: RecordDelivery,
  code: () => Effect.Effect<unknown, unknown, unknown>,
  done: (attempt: Attempt) => void
): (() => void) => {
  const statements = new StatementWatch()
  const services = new Map(bound.context.unsafeMap).set(Delivery.key, delivery).set(CurrentWatch.key, statements)
  const fork = Runtime.runFork(Runtime.make({ ...runtime, context: Context.unsafeMake<unknown>(services) }))
  const fiber = fork(Effect.interruptible(Effect.suspend(code)))
  let hasEnded = false
  const stop = () => {
    hasEnded = true
    stopClock()
    if (fiber.unsafePoll() === null) fiber.unsafeInterruptAsFork(FiberId.none)
  }
  const end = (attempt: () => Attempt) => {
    if (hasEnded) return
    const result = attempt()
    stop()
    done(result)
  }
  const { timeoutSeconds } = bound.queue
  const stopClock = watch(timeoutSeconds, () => 0, { timeout: () => end(() => timedOut(timeoutSeconds, statements)) })
  fiber.addObserver((exit) =>
    end(() =>
      exit._tag === "Success"
        ? { _tag: "Value", value: exit.value, usedDatabase: statements.hasSucceeded }
        : failed(exit.cause, statements)
    )
  )
  return stop
}

const timedOut = (seconds: number, { running }: StatementWatch): Attempt => {
  const failure = { ...failureOfError(new TimedOut(seconds)), unclear: false }
  if (running === 0) return { _tag: "Failed", failure }
  const cause = `\`prepare\` waited for PostgreSQL until timeout_seconds, ${seconds}. Look for a lock or a slow query`
  return { _tag: "Suspect", failure, cause }
}

const failed = (cause: Cause.Cause<unknown>, statements: StatementWatch): Attempt => {
  // No transaction will run it again, or seek evidence against it.
  const failure = { ...failureOfCause(cause), unclear: false, refusal: undefined }
  const error = findOwnError(cause) ?? statements.error
  // Its conflict has been retried as often as the handler wants.
  if (error === undefined || [...unwrap(cause)].some(Predicate.isTagged("CannotRetryAnymore")))
    return { _tag: "Failed", failure }
  if (!mayBeRecordsFault(error)) return { _tag: "Stopped", error }
  const doubt = isServerError(error) ? meaningOf(error).doubt : undefined
  if (doubt === undefined || doubt === "misfit") return { _tag: "Failed", failure }
  return { _tag: "Suspect", failure, cause: `in \`prepare\`: ${clip(describeWithFix(error), 700)}` }
}
