import * as Cause from "effect/Cause"
import * as Predicate from "effect/Predicate"
import * as Runtime from "effect/Runtime"

/** The parts of a PostgreSQL error that we read. */
export interface ServerError {
  readonly code: string
  readonly message: string
  readonly severity?: string | undefined
  readonly detail?: string | undefined
  readonly where?: string | undefined
  readonly routine?: string | undefined
  readonly table?: string | undefined
  readonly column?: string | undefined
  readonly constraint?: string | undefined
}

/** The connection is gone, or was never made. Whether its last statement ran is unknown. */
export class ConnectionLost extends Error {
  override readonly name = "ConnectionLost"
}

/** The database lacks something that a model needs. */
export class NotDeployed extends Error {
  override readonly name = "NotDeployed"
}

/**
 * Whose fault a statement's failure is.
 * - `conflict`: another transaction's. Rerun.
 * - `outage`, `locked`, `deployment`: nobody's. Wait.
 * - `record`: the data's.
 * - `unclear`: the data's only if it happens again in a fresh transaction.
 */
type FailureKind = "conflict" | "outage" | "locked" | "deployment" | "record" | "unclear"

/** Classifies an error that one of our own connections gave. */
export const classify = (error: unknown): FailureKind => {
  if (error instanceof ConnectionLost) return "outage"
  if (error instanceof NotDeployed) return "deployment"
  if (!isServerError(error)) return "record"
  const { code, routine, severity } = error
  if (code === "40001" || code === "40P01") return "conflict"
  if (code === "55P03") return "locked"
  if (/^(08(?!P01)|53|57P0|58|25006|25P0[34])/.test(code)) return "outage"
  // PgBouncer gives this code whenever it drops a client, as when it has no backend for it.
  if (code === "08P01" && severity === "FATAL") return "outage"
  // A standby refuses a serializable transaction before it can refuse a write: at BEGIN, or at the first snapshot
  // where that level is the default.
  if (code === "0A000" && /^(call_enum_check_hook|GetSerializableTransactionSnapshot)$/.test(routine ?? ""))
    return "outage"
  // A missing GRANT, unlike a row that a policy refuses. The routine's name is the same in every language.
  if (code === "42501" && /^(aclcheck_error|nextval_internal)/.test(routine ?? "")) return "deployment"
  return /^2[23]/.test(code) && code !== "23505" && code !== "23P01" ? "record" : "unclear"
}

/** Whether a statement's failure may be the data's fault. Any other ends its transaction, and blames no record. */
export const mayBeRecordsFault = (error: unknown): boolean => /^(record|unclear)$/.test(classify(error))

/** Whether this is PostgreSQL's error, or a copy that kept its SQLSTATE. */
export const isServerError = (error: unknown): error is ServerError =>
  Predicate.hasProperty(error, "code") &&
  typeof error.code === "string" &&
  /^[0-9A-Z]{5}$/.test(error.code) &&
  // RAISE can give any code. Without a severity, only the server's own classes tell one from Node's EPIPE or E2BIG.
  (Predicate.hasProperty(error, "severity") || /^(\d|F0|HV|P0|XX)/.test(error.code))

/** An error and everything that it wraps, outermost first: causes, Effect's own wrappers, and any field. */
export function* unwrap(error: unknown, seen: Set<unknown> = new Set(), depth = 0): Generator<unknown> {
  if (typeof error !== "object" || error === null || seen.has(error) || depth > 12 || seen.size > 200) return
  seen.add(error)
  yield error
  for (const inner of wrappedBy(error)) yield* unwrap(inner, seen, depth + 1)
}

const wrappedBy = (error: object): ReadonlyArray<unknown> => {
  if (Runtime.isFiberFailure(error)) return [error[Runtime.FiberFailureCauseId]]
  if (Cause.isCause(error)) return [...Cause.failures(error), ...Cause.defects(error)]
  if (Array.isArray(error)) return error.slice(0, 50)
  const hidden = ["cause", "errors", "error"].map((key) => Reflect.get(error, key))
  // Other fields are followed only where they hold an error, so that a record's own data is never taken for one.
  const fields = ArrayBuffer.isView(error) ? [] : Object.values(error)
  return [...hidden, ...fields.filter((field) => field instanceof Error || Cause.isCause(field))]
}

/** The serialization failure or deadlock inside an error, if there is one. */
export const findConflict = (error: unknown): ServerError | undefined => {
  for (const inner of unwrap(error)) {
    // Its conflict has been retried as often as it may be.
    if (Predicate.isTagged(inner, "CannotRetryAnymore")) return undefined
    if (isServerError(inner) && classify(inner) === "conflict") return inner
  }
  return undefined
}

/** An error's words. A refused dial to a name with several addresses keeps them in the errors inside it. */
export const describeError = (error: unknown): string => {
  if (error instanceof AggregateError && error.message === "") return describeError(error.errors[0])
  return Predicate.hasProperty(error, "message") ? String(error.message) : String(error)
}
