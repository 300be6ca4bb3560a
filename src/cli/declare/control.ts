import * as Args from "@effect/cli/Args"
import * as Command from "@effect/cli/Command"
import * as Options from "@effect/cli/Options"
import * as Effect from "effect/Effect"
import { requireQueue, requireQueues } from "../queues.ts"
import { type Declared, withConfig } from "../root.ts"

const statusCommand = Command.make(
  "status",
  { json: Options.boolean("json").pipe(Options.withDescription("Print one JSON object")) },
  ({ json }) =>
    withConfig(
      Effect.fnUntraced(function* (config) {
        yield* requireQueues(config)
        const { status } = yield* Effect.promise(() => import("../status.ts"))
        yield* status(config, json)
      })
    )
).pipe(Command.withDescription("Show each queue's counts, rate and state, and the live workers"))

const pausingCommand = <Verb extends "pause" | "resume">(verb: Verb, description: string) =>
  Command.make(
    verb,
    { queue: Args.text({ name: "QUEUE" }).pipe(Args.withDescription("A configured queue")) },
    ({ queue }) =>
      withConfig(
        Effect.fnUntraced(function* (config) {
          const chosen = yield* requireQueue(config, queue)
          const { pauseOrResume } = yield* Effect.promise(() => import("../pause.ts"))
          yield* pauseOrResume(config.redis, chosen, verb)
        })
      )
  ).pipe(Command.withDescription(description))

const pauseCommand = pausingCommand("pause", "Stop all workers from taking a queue's records")
const resumeCommand = pausingCommand("resume", "Let the workers go on with a paused queue")

export const controlCommands: ReadonlyArray<Declared> = [statusCommand, pauseCommand, resumeCommand]
