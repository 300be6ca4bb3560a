import * as Args from "@effect/cli/Args"
import * as Command from "@effect/cli/Command"
import * as Options from "@effect/cli/Options"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { Config } from "../../config/config.ts"
import type { LogEntry } from "../../telemetry/entry.ts"
import { formatJson } from "../../telemetry/format.ts"
import type { Explained } from "../exit.ts"
import { requireQueue, requireQueues } from "../queues.ts"
import { type Declared, positional, withConfig } from "../root.ts"

/** Why `run` ended is the last line of its log, so it takes the log's format. */
const asLogLine = (config: Config, { _tag, message }: Explained): Explained => {
  const entry: LogEntry = { time: new Date().toISOString(), level: "fatal", message, annotations: {} }
  return { _tag, message: config.main.logFormat === "json" ? formatJson(entry) : message }
}

const runOnce = withConfig(
  Effect.fnUntraced(
    function* (config) {
      yield* requireQueues(config)
      const { run } = yield* Effect.promise(() => import("../run.ts"))
      yield* run(config)
    },
    (effect, config) => Effect.mapError(effect, (error) => asLogLine(config, error))
  )
)

const runReloading = Effect.flatMap(
  Effect.promise(() => import("../dev/reload.ts")),
  (it) => it.runReloading({ withConfig, isDev: false })
)

const reload = Options.boolean("reload").pipe(
  Options.withDescription("Start anew when the config, a handler or a file that it imports changes")
)

const runCommand = Command.make("run", { reload }, ({ reload }) => (reload ? runReloading : runOnce)).pipe(
  Command.withDescription("Process the configured queues until SIGINT or SIGTERM")
)

const pushCommand = Command.make(
  "push",
  {
    queue: Args.text({ name: "QUEUE" }).pipe(Args.withDescription("A configured queue")),
    file: positional("FILE").pipe(
      Args.withDescription("One record a line. Left out, or -: standard input"),
      Args.optional
    )
  },
  ({ queue, file }) =>
    withConfig(
      Effect.fnUntraced(function* (config) {
        const chosen = yield* requireQueue(config, queue)
        const { push } = yield* Effect.promise(() => import("../push.ts"))
        yield* push(config.redis, chosen, Option.getOrUndefined(Option.filter(file, (path) => path !== "-")))
      })
    )
).pipe(Command.withDescription("Push each line of a file, or of standard input, to a queue"))

const tryCommand = Command.make(
  "try",
  {
    name: Args.text({ name: "QUEUE" }).pipe(Args.withDescription("A configured queue")),
    record: positional("RECORD").pipe(Args.withDescription("The record's text, or - for standard input"))
  },
  ({ name, record }) =>
    withConfig(
      Effect.fnUntraced(function* (config) {
        const queue = yield* requireQueue(config, name)
        const { tryOne } = yield* Effect.promise(() => import("../try.ts"))
        yield* tryOne(config, queue, record)
      })
    )
).pipe(Command.withDescription("Run one record, show what it does, and roll back"))

export const recordCommands: ReadonlyArray<Declared> = [runCommand, pushCommand, tryCommand]
