import type { Config } from "../config/config.ts"

/** From the supervisor. The config travels here, not in arguments or the environment, where `ps` would show passwords. */
export type ToWorker =
  | { readonly _tag: "Start"; readonly name: string; readonly config: Config }
  /** Take no more claims, finish those in hand, and exit. */
  | { readonly _tag: "Drain" }
  /** Hand back all claims, and exit. */
  | { readonly _tag: "Stop" }

export type FromWorker =
  | { readonly _tag: "Ready" }
  /** It cannot start, and will exit. `error` is the tag of the error. */
  | { readonly _tag: "Failed"; readonly error: string; readonly message: string }
