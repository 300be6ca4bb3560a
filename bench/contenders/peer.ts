import { dirname, join } from "node:path"
import { fileURLToPath } from "node:url"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { Stopped } from "../../harness/exit.ts"
import { type Running, startProgram } from "../../harness/program.ts"
import type { EmbeddedError } from "../../src/embedded/error.ts"
import { fillQueue } from "../backlog.ts"
import type { Contender, Run, Trial } from "../contender.ts"
import type { Assignment, Limits } from "../peers/assignment.ts"

export const jiti: string = fileURLToPath(new URL("../../node_modules/.bin/jiti", import.meta.url))

/** Waits for the end of a program that prints `started|MILLISECONDS` before its first read. */
export const printedStartMs = ({ finished, lastOutput }: Running): Effect.Effect<number, Stopped> =>
  Effect.flatMap(finished, () => {
    const startedAtMs = /^started\|([\d.]+)$/m.exec(lastOutput())?.[1]
    if (startedAtMs !== undefined) return Effect.succeed(Number(startedAtMs))
    return new Stopped({ message: `A contender did not print its starting time:\n${lastOutput()}` })
  })

/** Starts a program of the folder `peers`. */
export const startPeer = (
  name: string,
  { servers, workload, records }: Omit<Trial, "records"> & Pick<Assignment, "records">,
  limits?: Limits
): Effect.Effect<Running, EmbeddedError, Scope.Scope> => {
  const assignment: Assignment = {
    postgresUrl: servers.postgresServer.url,
    redisUrl: servers.redisServer.url,
    work: join(dirname(workload.handler), "peers.ts"),
    queue: workload.queue,
    records,
    limits
  }
  const script = fileURLToPath(new URL(`../peers/${name}.ts`, import.meta.url))
  const files = { "assignment.json": JSON.stringify(assignment) }
  const args = (folder: string) => [jiti, script, join(folder, "assignment.json")]
  return startProgram({ name, program: process.execPath, files, args })
}

export const runPeer = (name: string, trial: Trial, limits?: Limits): Run =>
  Effect.flatMap(startPeer(name, trial, limits), printedStartMs)

const popping = (name: string, program: string): Contender => ({
  name,
  prepare: (trial) => Effect.as(fillQueue(trial), runPeer(program, trial))
})

/** Effect with @effect/sql-pg: one transaction a record, 8 at once. */
export const effectSql: Contender = popping("Effect SQL", "effect-sql")

/** RPOP and set-based SQL or COPY, with no guarantees: a crash loses what was popped, and one bad record its batch. */
export const byHand: Contender = popping("By hand", "loop")
