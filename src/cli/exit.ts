import { isValidationError, type ValidationError } from "@effect/cli/ValidationError"
import * as Cause from "effect/Cause"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"

/** An expected way for a command to fail: its message is all that the user sees. */
export interface Explained {
  readonly _tag: string
  readonly message: string
}

export type Failure = Explained | ValidationError

/** A failure that has no exit code of its own. */
export class CommandFailed extends Data.TaggedError("CommandFailed")<{ readonly message: string }> {}

export class UsageError extends Data.TaggedError("UsageError")<{ readonly message: string }> {}

// Azafea's codes, but for 130. Any other failure exits 1. As 253 is for `run` alone, other commands wrap those two.
const exitCodes: Readonly<Record<string, number>> = {
  UsageError: 2,
  Interrupted: 130,
  ReplayFailed: 252,
  RedisUnreachable: 253,
  DatabaseUnreachable: 253,
  NoSuchQueue: 254,
  InvalidConfig: 255,
  PasswordNeeded: 255,
  HandlerNotLoaded: 255
}

const helpHint = "Usage: millrace [-c FILE] <command>. For help, run: millrace --help"

const describe = (cause: Cause.Cause<Failure>): { readonly code: number; readonly message: string } => {
  const failure = Option.getOrUndefined(Cause.failureOption(cause))
  if (failure === undefined) return { code: 1, message: Cause.pretty(cause, { renderErrorCause: true }) }
  // The parser has printed what is wrong already.
  if (isValidationError(failure)) return { code: 2, message: helpHint }
  const message = failure instanceof UsageError ? `${failure.message}\n${helpHint}` : failure.message
  return { code: exitCodes[failure._tag] ?? 1, message }
}

/** Runs a command and ends the process. Unlike `NodeRuntime.runMain`, it leaves signals to the command. */
export const runAndExit = (command: Effect.Effect<void, Failure>): void => {
  // A reader that went away, as in `millrace --help | head -1`, is no reason to crash.
  for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {})
  // A fiber that waits only for a signal would not keep Node alive.
  setInterval(() => {}, 2 ** 31 - 1)
  Effect.runFork(command).addObserver((exit) => {
    const failure = Exit.isFailure(exit) ? describe(exit.cause) : undefined
    // Handlers may leave timers or sockets open, so exit outright, once the pipes have taken our output.
    process.stdout.write("", () =>
      process.stderr.write(failure === undefined ? "" : `${failure.message}\n`, () => process.exit(failure?.code ?? 0))
    )
  })
}
