import * as Args from "@effect/cli/Args"
import * as Command from "@effect/cli/Command"
import * as Options from "@effect/cli/Options"
import * as Effect from "effect/Effect"
import { requireQueues } from "../queues.ts"
import { type Declared, withConfig } from "../root.ts"

const code = Effect.promise(() => import("../database.ts"))

const flag = (name: string, description: string) => Options.boolean(name).pipe(Options.withDescription(description))

const migratedb = Command.make(
  "migratedb",
  {
    status: flag("status", "List the migrations and their states"),
    sql: flag("sql", "Print the SQL, and change nothing"),
    down: flag("down", "Step back N migrations, or to the one that --to names"),
    to: Options.text("to").pipe(
      Options.withPseudoName("ID"),
      Options.withDescription("Stop at this migration"),
      Options.withDefault(undefined)
    ),
    acceptEdits: flag("accept-edits", "Accept applied files that were edited since, without running them again"),
    separately: flag("separately", "Commit each migration by itself"),
    count: Args.integer({ name: "N" }).pipe(
      Args.withDescription("How many --down steps back. Default: 1"),
      Args.optional
    )
  },
  (flags) =>
    withConfig((config) =>
      Effect.flatMap(Effect.zipRight(requireQueues(config), code), (it) => it.migratedb(config, flags))
    )
).pipe(Command.withDescription("Apply the handlers' pending migrations, in one transaction"))

const initdb = Command.make("initdb", {}, () =>
  withConfig((config) => Effect.flatMap(Effect.zipRight(requireQueues(config), code), (it) => it.initdb(config)))
).pipe(Command.withDescription("Create what the handlers lack, by their migrations or else from their models"))

const dropdb = Command.make("dropdb", { yes: flag("yes", "Do not ask on a terminal") }, ({ yes }) =>
  withConfig((config) => Effect.flatMap(Effect.zipRight(requireQueues(config), code), (it) => it.dropdb(config, yes)))
).pipe(Command.withDescription("Drop the handlers' tables, views and enums, with all their rows"))

const refreshViews = Command.make("refresh-views", {}, () =>
  withConfig((config) => Effect.flatMap(code, (it) => it.refresh(config)))
).pipe(Command.withDescription("Refresh the handlers' materialized views"))

export const databaseCommands: ReadonlyArray<Declared> = [migratedb, initdb, dropdb, refreshViews]
