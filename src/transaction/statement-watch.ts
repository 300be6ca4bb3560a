import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { findOwnError } from "../postgres/failure.ts"

/** How the database has answered some code that runs outside a record's transaction. That code may hide its errors. */
export class StatementWatch {
  /** How many statements and transactions are on their way. */
  running = 0
  hasSucceeded = false
  /** That of the latest, if it failed. */
  error: unknown
}

export const CurrentWatch: Context.Tag<"millrace/StatementWatch", StatementWatch> =
  Context.GenericTag("millrace/StatementWatch")

/** Shows a statement or a transaction to the watch, if there is one. */
export const watched = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.flatMap(Effect.serviceOption(CurrentWatch), (found) => {
    if (Option.isNone(found)) return effect
    const watch = found.value
    watch.running++
    return Effect.onExit(effect, (exit) =>
      Effect.sync(() => {
        watch.running--
        watch.hasSucceeded ||= exit._tag === "Success"
        watch.error = exit._tag === "Success" ? undefined : (findOwnError(exit.cause) ?? watch.error)
      })
    )
  })
