import * as CliConfig from "@effect/cli/CliConfig"
import * as Command from "@effect/cli/Command"
import * as HelpDoc from "@effect/cli/HelpDoc"
import type { Declared } from "./root.ts"
import { version } from "./version.ts"

export const nameOf = (command: Declared): string => [...Command.getNames(command)].join()

/** A command's description is the first paragraph of its help. */
const firstParagraph = (doc: HelpDoc.HelpDoc): string => {
  if (doc._tag === "Sequence") return firstParagraph(doc.left) || firstParagraph(doc.right)
  return doc._tag === "Paragraph" ? HelpDoc.toAnsiText(doc).trim() : ""
}

/** `millrace --help`. The parser's own puts every flag of a command on its line, far wider than a terminal. */
export const overview = (commands: ReadonlyArray<Declared>): string => {
  const line = (command: Declared): string =>
    `  ${nameOf(command).padEnd(20)} ${firstParagraph(Command.getHelp(command, CliConfig.defaultConfig))}`
  return `Millrace ${version} moves records from Redis queues into PostgreSQL, batched and exactly once.

Usage: millrace [-c FILE] <command> ...
       millrace [-c FILE] <queue> <command> ...

Options:
  -c, --config FILE    The config file. Default: ./millrace.toml, then /etc/azafea/config.toml
  --log-level LEVEL    all, trace, debug, info, warning, error, fatal or none
  --completions SHELL  Print the completion script for bash, zsh or fish
  --wizard             Build a command line by answering questions
  --version            Print the version
  -h, --help           Print this help. After a command or a queue, print its own

Commands:
${commands.map(line).join("\n")}`
}
