import * as Data from "effect/Data"
import * as Effect from "effect/Effect"

/** A private server, or a program that it needs, could not be found or started. */
export class EmbeddedError extends Data.TaggedError("EmbeddedError")<{ readonly message: string }> {}

/** Runs a step on files or processes. Its failure reads "could not <action>: <cause>". */
export const attempt = <A>(action: string, step: () => A | Promise<A>): Effect.Effect<A, EmbeddedError> =>
  Effect.tryPromise({
    try: async () => step(),
    catch: (cause) =>
      new EmbeddedError({ message: `could not ${action}: ${cause instanceof Error ? cause.message : cause}` })
  })
