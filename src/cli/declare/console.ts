import * as Command from "@effect/cli/Command"
import * as Options from "@effect/cli/Options"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { UsageError } from "../exit.ts"
import { withQueues } from "../queues.ts"
import type { Declared } from "../root.ts"
import { onDemand, textFlag } from "./parts.ts"

const code = { console: () => import("../console.ts"), password: () => import("../hash-password.ts") }

export const portFlag: Options.Options<number | undefined> = Options.integer("port").pipe(
  Options.withPseudoName("PORT"),
  Options.withDescription("The console's port, in place of console.port. 0 picks a free one"),
  Options.filterMap(
    Option.liftPredicate((port) => port >= 0 && port <= 65535),
    "--port must be from 0 to 65535"
  ),
  Options.withDefault(undefined)
)

const host = textFlag(
  "host",
  "HOST",
  "The address to listen on, in place of console.host. Beyond loopback it needs a password"
)

const serve = Command.make("console", { host, port: portFlag }, (given) =>
  given.host === ""
    ? Effect.fail(new UsageError({ message: "--host must not be empty" }))
    : withQueues((config) => {
        const { host = config.console.host, port = config.console.port } = given
        return onDemand(code.console, (it) => it.runConsole({ ...config, console: { ...config.console, host, port } }))
      })
).pipe(Command.withDescription("Serve the web console: queues, dead letters and data"))

const hashPassword = Command.make("hash-password", {}, () =>
  onDemand(code.password, (it) => it.printPasswordHash)
).pipe(Command.withDescription("Read a password, and print a console user's password_hash"))

export const consoleCommands: ReadonlyArray<Declared> = [serve, hashPassword]
