import { writeFile } from "node:fs/promises"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { attempt, type EmbeddedError } from "../src/embedded/error.ts"
import { makeGuardian } from "../src/embedded/guardian.ts"
import { Stopped } from "./exit.ts"

export interface Invocation {
  /** As messages call it. */
  readonly name: string
  readonly program: string
  /** Written to a private temporary folder, because every user of the machine can read a password among arguments. */
  readonly files: Readonly<Record<string, string>>
  readonly args: (folder: string) => ReadonlyArray<string>
}

export interface Running {
  /** Just before its start, in epoch milliseconds. */
  readonly launchedAtMs: number
  readonly isRunning: () => boolean
  /** Waits for the end, and fails with the last output unless the exit code is 0. */
  readonly finished: Effect.Effect<void, Stopped>
  readonly lastOutput: () => string
}

/** Starts a program that sees none of the user's environment, and that cannot outlive the scope or this process. */
export const startProgram = ({
  name,
  program,
  files,
  args
}: Invocation): Effect.Effect<Running, EmbeddedError, Scope.Scope> =>
  Effect.gen(function* () {
    const { scratch, launch } = yield* makeGuardian("program", "SIGTERM")
    for (const [file, text] of Object.entries(files)) {
      yield* attempt(`write ${file}`, () => writeFile(join(scratch, file), text, { mode: 0o600 }))
    }
    const launchedAtMs = Date.now()
    const { succeeded, isRunning, lastOutput } = yield* Effect.acquireRelease(
      launch({ program, args: args(scratch), logFile: join(scratch, "output.log") }),
      (child) => child.stop("SIGTERM")
    )
    const finished = Effect.flatMap(succeeded, (ok) =>
      ok ? Effect.void : new Stopped({ message: `${name} failed:\n${lastOutput()}` })
    )
    return { launchedAtMs, isRunning, finished, lastOutput }
  })
