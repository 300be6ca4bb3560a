import { writeSync } from "node:fs"
import { Worker } from "node:worker_threads"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as FiberId from "effect/FiberId"
import { Meter } from "../telemetry/meter.ts"
import { type FromWorker, HEARTBEAT_MS, RUNS_FD, type Start, type ToWorker } from "./messages.ts"

/** The process that started this worker, as the worker sees it. */
export interface Parent {
  readonly start: Effect.Effect<Start>
  readonly draining: Effect.Latch
  /** Opens on request, and when the parent is gone. */
  readonly stopping: Effect.Latch
  /** What is counted here goes to the parent with the next heartbeat. */
  readonly meter: Meter
  /** Returns once the message is on its way, so that it arrives even if this process then dies. */
  readonly tell: (message: FromWorker) => Effect.Effect<void>
  /** In isolation: says that the handler is about to run on this record. */
  readonly markRun: (index: number) => void
  /** Says why, and exits at once. */
  readonly crash: (cause: string) => never
}

// A handler that loops for ever keeps us from noticing that the parent is gone, so a thread looks too.
const ORPHAN_WATCH = `
  const { workerData: parent } = require("node:worker_threads")
  setInterval(() => {
    if (process.ppid !== parent) setTimeout(() => process.kill(process.pid, "SIGKILL"), 2000)
  }, 1000)`

/** Listens to the parent and to signals, for the rest of the process's life. */
export const connectToParent = (): Parent => {
  const start = Deferred.unsafeMake<Start>(FiberId.none)
  const draining = Effect.unsafeMakeLatch()
  const stopping = Effect.unsafeMakeLatch()
  process.on("message", (message: ToWorker) => {
    if (message._tag === "Start") Deferred.unsafeDone(start, Effect.succeed(message))
    else (message._tag === "Drain" ? draining : stopping).unsafeOpen()
  })
  // Ctrl-C reaches the whole process group, and the supervisor decides what it means.
  process.on("SIGINT", () => {})
  process.on("SIGTERM", () => draining.unsafeOpen())
  process.on("disconnect", () => stopping.unsafeOpen())
  if (!process.connected) stopping.unsafeOpen()
  new Worker(ORPHAN_WATCH, { eval: true, workerData: process.ppid, execArgv: [] }).unref()

  const send = (message: FromWorker, sent: () => void = () => {}) => void process.send?.(message, sent)
  const meter = new Meter()
  setInterval(() => send({ _tag: "Alive", tallies: meter.take() }), HEARTBEAT_MS)
  return {
    start,
    draining,
    stopping,
    meter,
    tell: (message) => Effect.async((resume) => send(message, () => resume(Effect.void))),
    markRun: (index) => {
      try {
        writeSync(RUNS_FD, `${index}\n`)
      } catch {
        // The parent has gone, which must not look like this record's failure.
      }
    },
    crash: (cause) => {
      send({ _tag: "Alive", tallies: meter.take() })
      send({ _tag: "Crashed", cause })
      return process.exit(1)
    }
  }
}
