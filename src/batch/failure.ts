import { inspect } from "node:util"
import * as Cause from "effect/Cause"
import * as Predicate from "effect/Predicate"
import { Unstorable } from "../model/value.ts"
import { classify, isServerError, type ServerError, unwrap } from "../postgres/failure.ts"
import type { Reason } from "../record/outcome.ts"
import { clip, Undecodable } from "../record/undecodable.ts"
import { escapeUnit } from "../terminal/escape.ts"
import { explainCaught } from "../transaction/body.ts"
import { Redeliver } from "./redeliver.ts"
import { TimedOut } from "./watchdog.ts"

/** Why one run of a record failed. */
export interface Failure {
  readonly reason: Reason
  /** It may be a race or the server's state, so it counts only if it happens again in a fresh transaction. */
  readonly unclear: boolean
  /** The refusal behind it, even if the handler failed with an error of its own instead. */
  readonly refusal?: ServerError | Unstorable | undefined
  /** Set if the record is to come again. */
  readonly redelivery?: Redeliver["next"]
}

export const makeReason = (
  kind: Reason["kind"],
  message: string,
  { detail, ...more }: Partial<Pick<Reason, "path" | "sqlstate" | "attempts">> & { detail?: string | undefined } = {}
): Reason => ({
  kind,
  message: storable(message, 500),
  ...(detail && { detail: storable(detail, 1_500) }),
  attempts: 1,
  ...more,
  time: new Date().toISOString()
})

/** A reason may quote the very text that could not be stored, and is itself stored as JSON. */
const storable = (text: string, maxLength: number): string => clip(text, maxLength).replace(/[\0\p{Cs}]/gu, escapeUnit)

/** The failure for an error that a statement, an encoder or the handler's code threw. */
export const failureOfError = (error: unknown, otherwise: Reason["kind"] = "defect"): Failure => {
  if (error instanceof Redeliver) return { ...failureOfError(error.error, otherwise), redelivery: error.next }
  if (error instanceof TimedOut) return { reason: makeReason("timeout", error.message), unclear: true }
  if (error instanceof Undecodable) {
    const path = error.path.slice(0, 32).map((key) => (typeof key === "string" ? storable(key, 200) : key))
    return { reason: makeReason("undecodable", error.message, path.length > 0 ? { path } : {}), unclear: false }
  }
  for (const inner of unwrap(error)) {
    if (inner instanceof Unstorable) {
      return {
        reason: makeReason("refused", inner.message, { sqlstate: inner.sqlstate }),
        unclear: false,
        refusal: inner
      }
    }
    if (isServerError(inner)) {
      const reason = makeReason("refused", inner.message, { sqlstate: inner.code, detail: inner.detail })
      return { reason, unclear: classify(inner) === "unclear", refusal: inner }
    }
  }
  const detail = otherwise === "defect" && error instanceof Error ? error.stack : undefined
  return { reason: makeReason(otherwise, describe(error), { detail }), unclear: false }
}

export const failureOfCause = (cause: Cause.Cause<unknown>): Failure => {
  for (const error of Cause.failures(cause)) return failureOfError(error, "failure")
  for (const defect of Cause.defects(cause)) return failureOfError(defect)
  // It may have shared a computation with a record that ran ahead and was stopped.
  return { reason: makeReason("defect", "The handler interrupted itself"), unclear: true }
}

/** The failure of a handler that swallowed an SQL error, and so cannot commit. */
export const failureOfCaught = (error: unknown): Failure => {
  const failure = failureOfError(error)
  return { ...failure, reason: { ...failure.reason, message: storable(explainCaught(error), 700) } }
}

const describe = (error: unknown): string => {
  if (typeof error === "string") return error
  if (!(error instanceof Error)) return show(error)
  // A tagged error often has fields and no message of its own.
  const { _tag, ...fields } = { _tag: undefined, ...error }
  const hasMessage = Predicate.isString(error.message) && !/^(An error has occurred)?$/.test(error.message)
  const cause =
    error.cause instanceof Error && !String(error.message).includes(error.cause.message) ? error.cause : undefined
  const words = hasMessage ? error.message : Object.keys(fields).length > 0 ? show(fields) : undefined
  return [_tag ?? error.name, words, cause?.message].filter(Boolean).join(": ")
}

const show = (value: unknown): string =>
  inspect(value, { breakLength: Number.POSITIVE_INFINITY, depth: 3, maxArrayLength: 10, maxStringLength: 200 })
