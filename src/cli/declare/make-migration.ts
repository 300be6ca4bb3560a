import * as Args from "@effect/cli/Args"
import * as Command from "@effect/cli/Command"
import * as Options from "@effect/cli/Options"
import * as Effect from "effect/Effect"
import { UsageError } from "../exit.ts"
import { requireQueue } from "../queues.ts"
import { type Declared, positional, withConfig } from "../root.ts"

const makeMigrationCommand = Command.make(
  "make-migration",
  {
    name: positional("QUEUE").pipe(Args.withDescription("A configured queue")),
    description: Options.text("description").pipe(
      Options.withAlias("d"),
      Options.withPseudoName("TEXT"),
      Options.withDescription("What the migration does. It also names the file"),
      Options.withDefault(undefined)
    ),
    renames: Options.text("rename").pipe(
      Options.withPseudoName("table.old=new"),
      Options.withDescription("A column was renamed. For a table: old=new"),
      Options.repeated
    ),
    allowDrop: Options.boolean("allow-drop").pipe(Options.withDescription("Drop what the models no longer have")),
    merge: Options.boolean("merge").pipe(Options.withDescription("Join the heads of the history")),
    empty: Options.boolean("empty").pipe(Options.withDescription("Write a migration to fill in by hand"))
  },
  ({ name, merge, empty, ...flags }) =>
    withConfig(
      Effect.fnUntraced(function* (config) {
        if ([merge, empty, flags.allowDrop || flags.renames.length > 0].filter(Boolean).length > 1)
          return yield* new UsageError({ message: "--merge and --empty go with no other flag than -d" })
        const queue = yield* requireQueue(config, name)
        const { makeMigration } = yield* Effect.promise(() => import("../make-migration.ts"))
        yield* makeMigration(config, queue, { ...flags, kind: merge ? "merge" : empty ? "empty" : "changes" })
      })
    )
).pipe(Command.withDescription("Write a migration from the difference between a queue's models and the database"))

export const makeMigrationCommands: ReadonlyArray<Declared> = [makeMigrationCommand]
