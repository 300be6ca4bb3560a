import type * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Servers } from "../harness/servers.ts"
import type { Failure } from "../src/cli/exit.ts"
import type { AnyWorkload } from "./workload.ts"

/** One contender's turn. The tables hold only the workload's seed, and Redis is empty. */
export interface Trial {
  readonly servers: Servers
  readonly workload: AnyWorkload
  readonly records: number
}

/** A way of getting a workload into PostgreSQL. */
export interface Contender {
  readonly name: string
  /** Why it cannot run on this machine, if so. It is then left out. */
  readonly whyNot?: Effect.Effect<string | undefined>
  /** Puts the input in place, untimed, and gives the timed run. */
  readonly prepare: (trial: Trial) => Effect.Effect<Run, Failure, Scope.Scope>
}

/** Stores everything from a fresh process, and gives a moment no later than its first read, in epoch milliseconds. */
export type Run = Effect.Effect<number, Failure, Scope.Scope>
