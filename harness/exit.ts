import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { type Failure, runAndExit } from "../src/cli/exit.ts"

/** The demo, the benchmark or the chaos run cannot go on. The user sees the message, and no stack. */
export class Stopped extends Data.TaggedError("Stopped")<{ readonly message: string }> {}

// The listeners stay, because npm passes Ctrl-C on and a second signal would cut the clean-up short.
const signalled: Effect.Effect<never, Failure> = Effect.async((resume) => {
  const interrupted = Effect.fail({ _tag: "Interrupted", message: "Interrupted. Everything has been stopped." })
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => resume(interrupted))
})

/** Runs the program until it ends or a signal comes, stops whatever it started, and exits. */
export const runMain = (program: Effect.Effect<void, Failure, Scope.Scope>): void =>
  runAndExit(Effect.scoped(Effect.raceFirst(signalled, program)))
