import { fork } from "node:child_process"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { type FromWorker, HEARTBEAT_MS, INTAKE, RUNS_FD, type Start, type ToWorker } from "./messages.ts"

/** A worker process, as its parent sees it. */
export interface Child {
  readonly pid: number | undefined
  readonly send: (message: ToWorker) => Effect.Effect<void>
  /** Waits for its end, and says how it ended. */
  readonly exited: Effect.Effect<string>
  /** In isolation: the record whose run began last. */
  readonly lastRun: () => number | undefined
}

/**
 * A young generation that holds a few batches lets their rows die there, instead of being copied and promoted. Left to
 * itself, V8 would let the old one grow to four times what is alive. It would also take waiting fibers for long-lived,
 * and make them in the old one.
 */
const HEAP_FLAGS = [
  "--min-semi-space-size=32",
  "--max-semi-space-size=32",
  "--heap-growing-percent=100",
  "--no-allocation-site-pretenuring"
]

/** Loading modules keeps the event loop busy, for long on a crowded machine. */
const START_SECONDS = 120

/** Starts a worker. It is killed if it sends nothing for `silenceSeconds`, or is still there when the scope closes. */
export const forkWorker = (
  start: Start,
  silenceSeconds: number,
  onMessage: (message: FromWorker) => void
): Effect.Effect<Child, never, Scope.Scope> =>
  Effect.acquireRelease(
    Effect.sync(() => {
      const child = fork(new URL("./main.js", import.meta.url), start.name === INTAKE ? [INTAKE] : [], {
        execArgv: [...new Set([...HEAP_FLAGS, ...process.execArgv])],
        serialization: "advanced",
        stdio: ["ignore", "inherit", "inherit", "ipc", start.isolated ? "pipe" : "ignore"]
      })
      let runs = ""
      child.stdio[RUNS_FD]?.on("data", (bytes: Buffer) => {
        runs = `${runs}${bytes}`.slice(-32)
      })
      let crash: string | undefined
      // Counted in our own ticks, so that a pause of the whole machine is not held against it.
      let missed = 0
      let allowedSeconds = Math.max(START_SECONDS, silenceSeconds)
      const isSilent = () => (missed - 2) * HEARTBEAT_MS > allowedSeconds * 1000
      const timer = setInterval(() => {
        missed++
        if (isSilent()) child.kill("SIGKILL")
      }, HEARTBEAT_MS)
      child.on("message", (message: FromWorker) => {
        missed = 0
        if (message._tag === "Ready") allowedSeconds = silenceSeconds
        if (message._tag === "Crashed") crash = message.cause
        onMessage(message)
      })
      const ended = new Promise<string>((done) => {
        child.on("error", (error) => done(error.message))
        // A handler's own child may keep that pipe open.
        child.on("exit", () => setTimeout(() => child.stdio[RUNS_FD]?.destroy(), HEARTBEAT_MS).unref())
        child.on("close", (code, signal) =>
          done(isSilent() ? `no answer for ${allowedSeconds} s` : (crash ?? signal ?? `exit code ${code}`))
        )
      }).finally(() => clearInterval(timer))
      // A worker that cannot be reached has ended, which `exited` reports.
      const send = (message: ToWorker) => void child.send?.(message, () => {})
      send(start)
      return {
        pid: child.pid,
        send: (message: ToWorker) => Effect.sync(() => send(message)),
        exited: Effect.promise(() => ended),
        lastRun: () => (runs === "" ? undefined : Number(runs.split("\n").at(-2))),
        kill: Effect.sync(() => child.kill("SIGKILL"))
      }
    }),
    (child) => Effect.zipRight(child.kill, child.exited)
  )
