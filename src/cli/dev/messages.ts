import type * as LogLevel from "effect/LogLevel"
import type { Config } from "../../config/config.ts"
import type { SignOut } from "../../console/http/sessions.ts"
import type { Explained } from "../exit.ts"

/** What `dev` keeps of its console from one generation to the next, so that an open page goes on working. */
export interface ConsoleState {
  /** Where it listened. Absent before the first start. */
  readonly port?: number
  /** Of the one-time link, until that is used. */
  readonly token?: string | undefined
  /** The secret outlasts a generation, and so must these. */
  readonly signedOut?: ReadonlyArray<SignOut>
}

export interface Start {
  readonly _tag: "Start"
  readonly config: Config
  readonly logLevel: LogLevel.Literal
  /** The user's own files that the handlers import. */
  readonly sources: ReadonlyArray<string>
  /** With it, the generation also migrates and serves the console. */
  readonly console?: ConsoleState
}

export type ToGeneration = Start | { readonly _tag: "Drain" } | { readonly _tag: "Stop" }

export type FromGeneration =
  | { readonly _tag: "Console"; readonly state: ConsoleState }
  /** It will exit. Without this, an exit is a crash, whatever its code. */
  | { readonly _tag: "Ending"; readonly failure?: Explained }
