import * as Effect from "effect/Effect"
import type { EmbeddedError } from "../src/embedded/error.ts"
import type { Server } from "../src/embedded/server.ts"
import type { Run } from "./millrace.ts"
import type { Fault } from "./plan.ts"
import type { FaultProxy } from "./proxy.ts"

export interface Targets {
  readonly run: Run
  readonly postgres: Server
  readonly redis: Server
  readonly proxies: ReadonlyArray<FaultProxy>
}

/**
 * Strikes at once, while the proxy still holds the moment's bytes; `cut` ends their connection. The effect that it
 * gives is the rest of the fault, up to the repair.
 */
export const strike = (targets: Targets, fault: Fault, cut: () => void): Effect.Effect<void, EmbeddedError> => {
  const { run, postgres, redis, proxies } = targets
  const workers = run.workers()
  const victims = fault.kind.endsWith("all workers") ? workers : workers.slice(fault.worker, fault.worker + 1)
  const signal = (name: Parameters<Run["signal"]>[1]) => {
    for (const pid of victims) run.signal(pid, name)
  }
  const outage = (server: Server, mode: "clean" | "crash") => {
    // The server takes a moment to go down, in which these bytes would get through.
    if (mode === "crash") cut()
    return Effect.all([server.stop(mode), Effect.sleep(fault.lastsMs), server.start], { discard: true })
  }
  switch (fault.kind) {
    case "kill a worker":
    case "kill all workers":
      signal("SIGKILL")
      return Effect.void
    case "freeze a worker":
    case "freeze all workers":
      signal("SIGSTOP")
      return Effect.ensuring(
        Effect.sleep(fault.lastsMs),
        Effect.sync(() => signal("SIGCONT"))
      )
    case "crash PostgreSQL":
      return outage(postgres, "crash")
    case "crash Redis":
      return outage(redis, "crash")
    case "restart Redis":
      return outage(redis, "clean")
    case "cut the connection":
      cut()
      return Effect.void
    case "cut all connections":
      for (const proxy of proxies) proxy.cutAll()
      return Effect.void
  }
}
