import * as Command from "@effect/cli/Command"
import * as Options from "@effect/cli/Options"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { UsageError } from "../exit.ts"
import { requireQueues } from "../queues.ts"
import { type Declared, withConfig } from "../root.ts"

export const portFlag: Options.Options<Option.Option<number>> = Options.integer("port").pipe(
  Options.withPseudoName("PORT"),
  Options.withDescription("The console's port, in place of console.port. 0 picks a free one"),
  Options.filterMap(
    Option.liftPredicate((port) => port >= 0 && port <= 65535),
    "--port must be from 0 to 65535"
  ),
  Options.optional
)

const flags = {
  host: Options.text("host").pipe(
    Options.withPseudoName("HOST"),
    Options.withDescription("The address to listen on, in place of console.host. Beyond loopback it needs a password"),
    Options.optional
  ),
  port: portFlag
}

const consoleCommand = Command.make("console", flags, (given) =>
  withConfig(
    Effect.fnUntraced(function* (config) {
      const host = Option.getOrElse(given.host, () => config.console.host)
      const port = Option.getOrElse(given.port, () => config.console.port)
      if (host === "") return yield* new UsageError({ message: "--host must not be empty" })
      yield* requireQueues(config)
      const { runConsole } = yield* Effect.promise(() => import("../console.ts"))
      yield* runConsole({ ...config, console: { ...config.console, host, port } })
    })
  )
).pipe(Command.withDescription("Serve the web console: queues, dead letters and data"))

const hashPasswordCommand = Command.make("hash-password", {}, () =>
  Effect.flatMap(
    Effect.promise(() => import("../hash-password.ts")),
    ({ printPasswordHash }) => printPasswordHash
  )
).pipe(Command.withDescription("Read a password, and print a console user's password_hash"))

export const consoleCommands: ReadonlyArray<Declared> = [consoleCommand, hashPasswordCommand]
