import { fork } from "node:child_process"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { FromWorker, ToWorker } from "./messages.ts"

/** A worker process, as its supervisor sees it. */
export interface Child {
  readonly pid: number | undefined
  readonly send: (message: ToWorker) => Effect.Effect<void>
  /** Waits for its end, and says how it ended. */
  readonly exited: Effect.Effect<string>
}

/** A young generation that holds a few batches lets their rows die there, instead of being copied and promoted. */
const HEAP_FLAGS = ["--min-semi-space-size=32", "--max-semi-space-size=32"]

/** Starts a worker. If it is still there when the scope closes, it is killed. */
export const forkWorker = (onMessage: (message: FromWorker) => void): Effect.Effect<Child, never, Scope.Scope> =>
  Effect.acquireRelease(
    Effect.sync(() => {
      const child = fork(new URL("./main.js", import.meta.url), {
        execArgv: [...HEAP_FLAGS, ...process.execArgv],
        stdio: ["ignore", "inherit", "inherit", "ipc"]
      })
      child.on("message", onMessage)
      const ended = new Promise<string>((done) => {
        child.on("error", (error) => done(error.message))
        child.on("close", (code, signal) => done(signal === null ? `exit code ${code}` : signal))
      })
      return {
        pid: child.pid,
        // A worker that cannot be reached has ended, which `exited` reports.
        send: (message: ToWorker) => Effect.sync(() => void child.send?.(message, () => {})),
        exited: Effect.promise(() => ended),
        kill: Effect.sync(() => child.kill("SIGKILL"))
      }
    }),
    (child) => Effect.zipRight(child.kill, child.exited)
  )
