import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"

/** Runs `effect` at most once for each map that `memory` gives. A failure is remembered too. */
export const remember = <A, E, R, M>(
  effect: Effect.Effect<A, E, R>,
  memory: Effect.Effect<Map<object, unknown>, never, M>
): Effect.Effect<A, E, R | M> => {
  const key = {}
  const lazy: Effect.Effect<A, E, R | M> = Effect.flatMap(memory, (lazies) =>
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
