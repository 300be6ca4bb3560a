import { fork } from "node:child_process"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { HAND_BACK_MS } from "../../worker/shutdown.ts"
import type { Explained } from "../exit.ts"
import type { ConsoleState, FromGeneration, Start, ToGeneration } from "./messages.ts"

/** A process that runs one version of the user's code. Modules cannot be unloaded, so each change gets a new one. */
export interface Generation {
  /** Waits for its end, and gives the failure if there was one. */
  readonly ended: Effect.Effect<Explained | undefined>
  /** Lets it finish its claims until `stopping` is done, then has it hand them back, and waits for its end. */
  readonly stop: (stopping: Effect.Effect<void>) => Effect.Effect<void>
}

/** It is killed if it is still there when the scope closes. */
export const startGeneration = (
  start: Start,
  onConsole: (state: ConsoleState) => void
): Effect.Effect<Generation, never, Scope.Scope> =>
  Effect.gen(function* () {
    const child = fork(new URL("./main.js", import.meta.url), {
      serialization: "advanced",
      stdio: ["ignore", "inherit", "inherit", "ipc"]
    })
    let ending: { readonly failure?: Explained } | undefined
    child.on("message", (message: FromGeneration) => {
      if (message._tag === "Console") onConsole(message.state)
      else ending = message
    })
    const closed = new Promise<Explained | undefined>((done) => {
      const end = (how: string) =>
        done(ending ? ending.failure : { _tag: "Crashed", message: `The processor ended unexpectedly (${how})` })
      child.on("error", (error) => end(error.message))
      child.on("close", (code, signal) => end(signal ?? `exit code ${code}`))
    })
    const ended = Effect.promise(() => closed)
    yield* Effect.addFinalizer(() => Effect.suspend(() => (child.kill("SIGKILL") ? ended : Effect.void)))
    // One that cannot be reached has ended, which `ended` reports.
    const send = (message: ToGeneration) => Effect.sync(() => child.send(message, () => {}))
    yield* send(start)
    const stop: Generation["stop"] = (stopping) =>
      Effect.all([send({ _tag: "Drain" }), stopping, send({ _tag: "Stop" }), Effect.sleep(HAND_BACK_MS)]).pipe(
        Effect.raceFirst(ended),
        Effect.asVoid
      )
    return { ended, stop }
  })
