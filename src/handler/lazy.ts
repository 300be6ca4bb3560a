import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { CurrentAttempt, type Transaction } from "../database/attempt.ts"

/**
 * A value that is computed on first use, and remembered for the rest of this attempt at this record. A failure is
 * remembered too. Make it once, outside `process`, and `yield*` it wherever it is needed.
 */
export const make = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R | Transaction> => {
  const key = {}
  const lazy: Effect.Effect<A, E, R | Transaction> = Effect.flatMap(CurrentAttempt, ({ lazies }) =>
    Effect.uninterruptibleMask((restore) =>
      Effect.fiberIdWith((fiberId) => {
        // Only this function stores under `key`.
        const known = lazies.get(key) as Deferred.Deferred<Exit.Exit<A, E> | undefined> | undefined
        if (known !== undefined) return restore(Effect.flatMap(known, (exit) => exit ?? lazy))
        const result = Deferred.unsafeMake<Exit.Exit<A, E> | undefined>(fiberId)
        lazies.set(key, result)
        return Effect.onExit(restore(effect), (exit) => {
          // If the first user is interrupted, the next one computes it.
          if (Exit.isInterrupted(exit)) lazies.delete(key)
          return Deferred.succeed(result, Exit.isInterrupted(exit) ? undefined : exit)
        })
      })
    )
  )
  return lazy
}
