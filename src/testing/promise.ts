import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"

/** Rejects with the error itself rather than Effect's wrapper, so that any test runner can match and show it. */
export const toPromise = async <A>(effect: Effect.Effect<A, unknown>, signal?: AbortSignal): Promise<A> => {
  signal?.throwIfAborted()
  const exit = await Effect.runPromiseExit(effect, signal && { signal })
  if (exit._tag === "Success") return exit.value
  throw signal?.aborted ? signal.reason : Cause.squash(exit.cause)
}
