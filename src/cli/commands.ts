import { stripVTControlCharacters } from "node:util"
import * as CliConfig from "@effect/cli/CliConfig"
import * as Command from "@effect/cli/Command"
import * as NodeFileSystem from "@effect/platform-node/NodeFileSystem"
import * as NodePath from "@effect/platform-node/NodePath"
import * as NodeTerminal from "@effect/platform-node/NodeTerminal"
import * as Console from "effect/Console"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { controlCommands } from "./declare/control.ts"
import { deadLetterCommands } from "./declare/dead-letters.ts"
import { recordCommands } from "./declare/records.ts"
import type { Failure } from "./exit.ts"
import { type Declared, root } from "./root.ts"
import { version } from "./version.ts"

// Only names, flags and help live here and in declare/. A command's code, and the config, are loaded once it is chosen.

const declared: ReadonlyArray<Declared> = [
  ...recordCommands,
  ...deadLetterCommands,
  // One line for each file in declare/.
  ...controlCommands
]

// The parser wants to know that the list is not empty.
const builtIn = declared as readonly [Declared, ...Array<Declared>]

const millrace = root.pipe(
  Command.withDescription("Moves records from Redis queues into PostgreSQL, batched and exactly once"),
  Command.withSubcommands(builtIn)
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
