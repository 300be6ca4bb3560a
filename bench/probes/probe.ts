import type * as Effect from "effect/Effect"
import type { Servers } from "../../harness/servers.ts"
import type { Failure } from "../../src/cli/exit.ts"
import type { Options } from "../options.ts"

/** What a probe found: for the terminal, and for the JSON. */
export interface Findings {
  readonly lines: ReadonlyArray<string>
  readonly data: unknown
}

/** A measurement of something other than a rate. It starts from clean servers, and judges its own target. */
export interface Probe {
  readonly name: string
  readonly run: (servers: Servers, options: Options) => Effect.Effect<Findings, Failure>
}

export const verdict = (target: string, met: boolean): string => `  Target ${met ? "met" : "MISSED"}: ${target}`
