import { readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { stringify } from "smol-toml"
import { attempt, type EmbeddedError } from "../src/embedded/error.ts"
import { type Child, makeGuardian } from "../src/embedded/guardian.ts"
import type { Visit } from "./steps.ts"
import { queues } from "./workload.ts"

export const WORKERS = 2
export const LEASE_MS = 1_000
const BATCH_SIZE = 500

/** A wait for a lock holds the queue after half of this. */
const ECHO_TIMEOUT_SECONDS = 4

export interface Run extends Child {
  readonly log: () => string
  /** What the handlers with a `key` have noted of their deliveries. */
  readonly visits: () => ReadonlyArray<Visit>
  /** The pids of the workers that this run has started, and that have not ended. */
  readonly workers: () => ReadonlyArray<number>
  /** Does nothing unless the pid is among `workers`. */
  readonly signal: (pid: number, signal: "SIGKILL" | "SIGSTOP" | "SIGCONT") => void
}

const queueConfig = (queue: string) => ({
  handler: fileURLToPath(new URL(`handlers/${queue}.ts`, import.meta.url)),
  batch_size: BATCH_SIZE,
  lease_seconds: LEASE_MS / 1000,
  ...(queue === queues.echoes && { timeout_seconds: ECHO_TIMEOUT_SECONDS })
})

/** Starts `millrace run` from a build. It cannot outlive the scope or this process. */
export const startRun = (
  dist: string,
  postgresUrl: string,
  redisUrl: string
): Effect.Effect<Run, EmbeddedError, Scope.Scope> =>
  Effect.gen(function* () {
    const { scratch, launch } = yield* makeGuardian("chaos", "SIGTERM")
    const configFile = join(scratch, "millrace.toml")
    const logFile = join(scratch, "run.log")
    const journalFile = join(scratch, "journal.ndjson")
    const config = stringify({
      main: { number_of_workers: WORKERS, shutdown_seconds: 5 },
      redis: { url: redisUrl },
      postgresql: { url: postgresUrl },
      queues: Object.fromEntries(Object.values(queues).map((queue) => [queue, queueConfig(queue)]))
    })
    yield* attempt(`write ${configFile}`, () => writeFileSync(configFile, config, { mode: 0o600 }))
    yield* attempt(`write ${journalFile}`, () => writeFileSync(journalFile, ""))
    const command = [process.execPath, join(dist, "cli", "main.js"), "-c", configFile, "run"]
    const child = yield* Effect.acquireRelease(
      launch({ program: "/usr/bin/env", args: [`CHAOS_JOURNAL=${journalFile}`, ...command], logFile }),
      (it) => it.stop("SIGTERM")
    )

    const log = () => readFileSync(logFile, "utf8")
    const visits = () => (readFileSync(journalFile, "utf8").match(/.+/g) ?? []).map((line): Visit => JSON.parse(line))
    const killed = new Set<number>()
    const workers = () => {
      const pids = new Map<string | undefined, number>()
      for (const [, started, pid, ended] of log().matchAll(/Started (worker-\d+), pid (\d+)\b|(worker-\d+) ended/g)) {
        if (ended === undefined) pids.set(started, Number(pid))
        else pids.delete(ended)
      }
      return child.isRunning() ? [...pids.values()].filter((pid) => !killed.has(pid)) : []
    }
    const signal: Run["signal"] = (pid, name) => {
      if (!workers().includes(pid)) return
      if (name === "SIGKILL") killed.add(pid)
      try {
        process.kill(pid, name)
      } catch {
        // It has just ended by itself.
      }
    }
    return { ...child, log, visits, workers, signal }
  })
