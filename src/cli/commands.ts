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
    const { loggerLayer } = yield* Effect.promise(() => import("../telemetry/logger.ts"))
    // The parser's own --log-level has set this, and the logger's layer would override it.
    const level = yield* FiberRef.get(FiberRef.currentMinimumLogLevel)
    yield* Effect.gen(function* () {
      const config = yield* loadConfig(Option.getOrUndefined(configPath), process.env)
      const chosen = level === LogLevel.Info && config.main.verbose ? LogLevel.Debug : level
      const main = { ...config.main, verbose: LogLevel.lessThanEqual(chosen, LogLevel.Debug) }
      yield* Logger.withMinimumLogLevel(command({ ...config, main }), chosen)
    }).pipe(Logger.withMinimumLogLevel(level), Effect.provide(loggerLayer({ verbose: false })))
  })

const runCommand = Command.make("run", {}, () =>
  withConfig(
    Effect.fnUntraced(function* (config) {
      yield* requireQueues(config)
      const { run } = yield* Effect.promise(() => import("./run.ts"))
      yield* run(config)
    })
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

const millrace = root.pipe(
  Command.withDescription("Moves records from Redis queues into PostgreSQL, batched and exactly once"),
  Command.withSubcommands([runCommand, pushCommand])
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
