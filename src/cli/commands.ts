import { stripVTControlCharacters } from "node:util"
import * as Args from "@effect/cli/Args"
import * as CliConfig from "@effect/cli/CliConfig"
import * as Command from "@effect/cli/Command"
import * as HelpDoc from "@effect/cli/HelpDoc"
import * as Options from "@effect/cli/Options"
import * as NodeFileSystem from "@effect/platform-node/NodeFileSystem"
import * as NodePath from "@effect/platform-node/NodePath"
import * as NodeTerminal from "@effect/platform-node/NodeTerminal"
import * as Console from "effect/Console"
import * as Effect from "effect/Effect"
import * as FiberRef from "effect/FiberRef"
import * as Layer from "effect/Layer"
import * as Logger from "effect/Logger"
import * as LogLevel from "effect/LogLevel"
import * as Option from "effect/Option"
import type { Config } from "../config/config.ts"
import type { LogEntry } from "../telemetry/entry.ts"
import { formatJson } from "../telemetry/format.ts"
import { type Failure, UsageError } from "./exit.ts"
import { requireQueue, requireQueues } from "./queues.ts"
import { version } from "./version.ts"

// Only names, flags and help live here. A command's code, and the config, are loaded once it is chosen.

const configOption = Options.text("config").pipe(
  Options.withAlias("c"),
  Options.withPseudoName("FILE"),
  Options.withDescription("The config file. Default: ./millrace.toml, then /etc/azafea/config.toml"),
  Options.optional
)

const root = Command.make("millrace", { configPath: configOption }, () =>
  Effect.fail(new UsageError({ message: "Missing command" }))
)

const withConfig = <E>(command: (config: Config) => Effect.Effect<void, E>) =>
  Effect.gen(function* () {
    const { configPath } = yield* root
    const { loadConfig } = yield* Effect.promise(() => import("../config/load.ts"))
    const { collectLogs, loggerLayer, writeEntry } = yield* Effect.promise(() => import("../telemetry/logger.ts"))
    // The config's warnings wait until it has said which format they take.
    const warnings: Array<LogEntry> = []
    const loaded = yield* Effect.exit(collectLogs(loadConfig(Option.getOrUndefined(configPath), process.env), warnings))
    for (const entry of warnings) writeEntry(entry, loaded._tag === "Success" ? loaded.value.main.logFormat : "text")
    const config = yield* loaded
    // The parser's own --log-level has set this, and the logger's layer would override it.
    const level = yield* FiberRef.get(FiberRef.currentMinimumLogLevel)
    const chosen = level === LogLevel.Info && config.main.verbose ? LogLevel.Debug : level
    const main = { ...config.main, verbose: LogLevel.lessThanEqual(chosen, LogLevel.Debug) }
    yield* command({ ...config, main }).pipe(Logger.withMinimumLogLevel(chosen), Effect.provide(loggerLayer(main)))
  })

/** Why `run` ended is the last line of its log, so it takes the log's format. */
const asLogLine = (config: Config, { _tag, message }: { readonly _tag: string; readonly message: string }): Failure => {
  const entry: LogEntry = { time: new Date().toISOString(), level: "fatal", message, annotations: {} }
  return { _tag, message: config.main.logFormat === "json" ? formatJson(entry) : message }
}

const runCommand = Command.make("run", {}, () =>
  withConfig(
    Effect.fnUntraced(
      function* (config) {
        yield* requireQueues(config)
        const { run } = yield* Effect.promise(() => import("./run.ts"))
        yield* run(config)
      },
      (effect, config) => Effect.mapError(effect, (error) => asLogLine(config, error))
    )
  )
).pipe(Command.withDescription("Process the configured queues until SIGINT or SIGTERM"))

/** The parser would take an unknown flag, or a `-c` after the command, for the argument. */
const positional = (name: string): Args.Args<string> =>
  Args.mapEffect(Args.text({ name }), (value) =>
    /^--?[a-z]/i.test(value) ? Effect.fail(HelpDoc.p(`Received unknown option: '${value}'`)) : Effect.succeed(value)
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
        yield* requireQueue(config, queue)
        const { push } = yield* Effect.promise(() => import("./push.ts"))
        yield* push(config.redis, queue, Option.getOrUndefined(Option.filter(file, (path) => path !== "-")))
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
        const { tryOne } = yield* Effect.promise(() => import("./try.ts"))
        yield* tryOne(config, queue, record)
      })
    )
).pipe(Command.withDescription("Run one record, show what it does, and roll back"))

const statusCommand = Command.make(
  "status",
  { json: Options.boolean("json").pipe(Options.withDescription("Print one JSON object")) },
  ({ json }) =>
    withConfig(
      Effect.fnUntraced(function* (config) {
        yield* requireQueues(config)
        const { status } = yield* Effect.promise(() => import("./status.ts"))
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
          yield* requireQueue(config, queue)
          const { pauseOrResume } = yield* Effect.promise(() => import("./pause.ts"))
          yield* pauseOrResume(config.redis, queue, verb)
        })
      )
  ).pipe(Command.withDescription(description))

const pauseCommand = pausingCommand("pause", "Stop all workers from taking a queue's records")
const resumeCommand = pausingCommand("resume", "Let the workers go on with a paused queue")

const deadLetterArguments = {
  queue: positional("QUEUE").pipe(Args.withDescription("A configured queue")),
  reasons: Options.text("reason").pipe(
    Options.withPseudoName("ID-or-kind"),
    Options.withDescription("Only the dead letters of this group or kind"),
    Options.repeated
  )
}

const errorsCommand = Command.make(
  "errors",
  {
    ...deadLetterArguments,
    json: Options.boolean("json").pipe(Options.withDescription("Print JSON")),
    show: Options.boolean("show").pipe(Options.withDescription("Print the dead letters with their full reasons")),
    limit: Options.integer("limit").pipe(
      Options.withDescription("How many --show prints. Default: 20"),
      Options.withDefault(undefined)
    ),
    exportPath: Options.text("export").pipe(
      Options.withPseudoName("FILE"),
      Options.withDescription("Write them as JSON lines to a new file, or with - to standard output"),
      Options.withDefault(undefined)
    ),
    drop: Options.boolean("drop").pipe(Options.withDescription("Delete them")),
    yes: Options.boolean("yes").pipe(Options.withDescription("Do not ask before --drop"))
  },
  ({ queue, ...flags }) =>
    withConfig(
      Effect.fnUntraced(function* (config) {
        yield* requireQueue(config, queue)
        const { errors } = yield* Effect.promise(() => import("./errors.ts"))
        yield* errors(config.redis, queue, flags)
      })
    )
).pipe(Command.withDescription("List a queue's dead letters by reason, or show, export or drop them"))

const replayCommand = Command.make("replay-errors", deadLetterArguments, ({ queue, reasons }) =>
  withConfig(
    Effect.fnUntraced(function* (config) {
      yield* requireQueue(config, queue)
      const { replay } = yield* Effect.promise(() => import("./replay.ts"))
      yield* replay(config.redis, queue, reasons)
    })
  )
).pipe(Command.withDescription("Move a queue's dead letters back to the queue"))

const millrace = root.pipe(
  Command.withDescription("Moves records from Redis queues into PostgreSQL, batched and exactly once"),
  Command.withSubcommands([
    runCommand,
    pushCommand,
    tryCommand,
    errorsCommand,
    replayCommand,
    statusCommand,
    pauseCommand,
    resumeCommand
  ])
)

/** The parser colours its help and errors wherever they go. */
const plainOffTerminal = Console.consoleWith((console) => {
  const print =
    (stream: NodeJS.WriteStream, write: Console.Console["log"]) =>
    (...parts: ReadonlyArray<unknown>) =>
      stream.isTTY && stream.hasColors()
        ? write(...parts)
        : write(...parts.map((part) => (typeof part === "string" ? stripVTControlCharacters(part) : part)))
  const [log, error] = [print(process.stdout, console.log), print(process.stderr, console.error)]
  return Effect.succeed(Console.setConsole({ ...console, log, error }))
})

/** Parses `process.argv` and runs the command that it names. */
export const commandLine = (argv: ReadonlyArray<string>): Effect.Effect<void, Failure> =>
  Command.run(millrace, { name: "Millrace", version })(argv).pipe(
    Effect.provide([
      NodeFileSystem.layer,
      NodePath.layer,
      NodeTerminal.layer,
      CliConfig.layer({ isCaseSensitive: true, showTypes: false }),
      Layer.unwrapEffect(plainOffTerminal)
    ])
  )
