import { readdirSync, readFileSync } from "node:fs"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"

const sampleMs = 200

/** Empty for a process that has just ended. */
const readProc = (pid: number, file: string): string => {
  try {
    return readFileSync(`/proc/${pid}/${file}`, "utf8")
  } catch {
    return ""
  }
}

const statusField = (pid: number, name: string): number =>
  Number(new RegExp(`^${name}:\\s*(\\d+)`, "m").exec(readProc(pid, "status"))?.[1] ?? 0)

/** A process's resident memory now, in MB. */
export const residentMb = (pid: number): number => (statusField(pid, "VmRSS") * 1024) / 1e6

/** The workers of the processors that this process started. */
const workerPids = (): Array<number> =>
  readdirSync("/proc")
    .map(Number)
    .filter((pid) => pid > 0 && statusField(statusField(pid, "PPid"), "PPid") === process.pid)
    .filter((pid) => readProc(pid, "cmdline").startsWith("millrace worker"))

/** Gives a way to read each worker's peak resident memory so far, in MB. Only Linux reports any. */
export const watchWorkers: Effect.Effect<() => Array<number>, never, Scope.Scope> = Effect.gen(function* () {
  const peaksKib = new Map<number, number>()
  const sample = Effect.sync(() => {
    for (const pid of workerPids()) {
      // Some sandboxes keep no high-water mark.
      peaksKib.set(pid, Math.max(peaksKib.get(pid) ?? 0, statusField(pid, "VmHWM"), statusField(pid, "VmRSS")))
    }
  })
  if (process.platform === "linux") yield* Effect.forkScoped(Effect.forever(Effect.delay(sample, sampleMs)))
  return () => [...peaksKib.values()].map((kib) => (kib * 1024) / 1e6)
})
