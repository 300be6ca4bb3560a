import * as Cause from "effect/Cause"
import * as Predicate from "effect/Predicate"
import * as Runtime from "effect/Runtime"
import pg from "pg"
import { type FailureKind, meaningOf } from "./sqlstates.ts"

/** An error that PostgreSQL sent on one of our connections. To user code it is `pg`'s own, with all its fields. */
export class ServerError extends pg.DatabaseError {
  declare code: string
  /** The statement that it refused. Not enumerable, since it may hold a whole batch's rows. */
  declare readonly statement?: string
  /** Set if user code wrote that statement. */
  declare readonly inUserSql?: true

  /** Changes the error in place, since `pg` hands that very object to the statement. */
  static adopt(error: object): void {
    Object.setPrototypeOf(error, ServerError.prototype)
  }

  note<Key extends "statement" | "inUserSql">(key: Key, value: ServerError[Key]): void {
    Object.defineProperty(this, key, { value, configurable: true })
  }
}

/** The connection is gone, or was never made. Whether its last statement ran is unknown. */
export class ConnectionLost extends Error {
  override readonly name = "ConnectionLost"
}

/** The database or the config lacks something that a handler needs. */
export class NotDeployed extends Error {
  override readonly name = "NotDeployed"
}

/** Classifies an error that one of our own connections gave. */
export const classify = (error: unknown): FailureKind => {
  if (error instanceof ConnectionLost) return "outage"
  if (error instanceof NotDeployed) return "deployment"
  return isServerError(error) ? meaningOf(error).kind : "record"
}

/** Whether a statement's failure may be the data's fault. Any other ends its transaction, and blames no record. */
export const mayBeRecordsFault = (error: unknown): boolean => /^(record|unclear)$/.test(classify(error))

export const isServerError = (error: unknown): error is ServerError => error instanceof ServerError

/** The error of one of our own connections inside an error, if there is one. */
export const findOwnError = (error: unknown): unknown =>
  [...unwrap(error)].find((it) => isServerError(it) || it instanceof ConnectionLost || it instanceof NotDeployed)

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

/** The serialization failure or deadlock of this class inside an error, if there is one. */
export const findConflictOf = <E extends pg.DatabaseError>(
  type: abstract new (...args: never) => E,
  error: unknown
): E | undefined => {
  for (const inner of unwrap(error)) {
    // Its conflict has been retried as often as it may be.
    if (Predicate.isTagged(inner, "CannotRetryAnymore")) return undefined
    if (inner instanceof type && meaningOf({ code: inner.code ?? "" }).kind === "conflict") return inner
  }
  return undefined
}

/** The conflict inside an error that one of our own connections met. */
export const findConflict = (error: unknown): ServerError | undefined => findConflictOf(ServerError, error)

/** An error's words, and what to do about it if that is known. */
export const describeWithFix = (error: unknown): string => {
  const fix = isServerError(error) ? (meaningOf(error).fix ?? error.hint) : undefined
  return fix === undefined ? describeError(error) : `${describeError(error)}. ${fix}`
}

/** An error's words. A refused dial to a name with several addresses keeps them in the errors inside it. */
export const describeError = (error: unknown): string => {
  if (error instanceof AggregateError && error.message === "") return describeError(error.errors[0])
  return Predicate.hasProperty(error, "message") ? String(error.message) : String(error)
}
