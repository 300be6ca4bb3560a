import { dirname } from "node:path"
import * as Console from "effect/Console"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { Config } from "../../../config/config.ts"
import { type LoadedHandler, loadHandlers } from "../../../handler/load/all.ts"
import { ownModules } from "../../../handler/load/instances.ts"
import { applyMigrations, type Change } from "../../../migration/apply.ts"
import { folderOf, migrationsOf } from "../../../migration/folders.ts"
import { MigrationFailed, missingOf, readHistory } from "../../../migration/history.ts"
import { createMissing, dropOwned, refreshViews } from "../../../migration/models.ts"
import { type DatabaseObject, objectsOf } from "../../../migration/objects.ts"
import { planSteps } from "../../../migration/plan.ts"
import { formatStatus, formatSteps } from "../../../migration/print.ts"
import { checkReachable } from "../../../postgres/direct.ts"
import { Database, databaseLayer } from "../../../transaction/database.ts"
import type { Server } from "../../../transaction/transaction.ts"
import { type Failure, UsageError } from "../../exit.ts"
import { confirm } from "../../terminal/confirm.ts"
import { afterAdopt } from "./after-adopt.ts"

export interface MigrateFlags {
  readonly status: boolean
  readonly sql: boolean
  readonly down: boolean
  readonly count: Option.Option<number>
  readonly to: string | undefined
  readonly acceptEdits: boolean
  readonly separately: boolean
}

export const migratedb = (config: Config, flags: MigrateFlags): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    const misuse = explainMisuse(flags)
    if (misuse !== undefined) return yield* new UsageError({ message: misuse })
    const { handlers, files } = yield* loadWithMigrations(config)
    if (files.length === 0) return yield* Console.log(`${flags.sql ? "-- " : ""}No configured handler has migrations`)
    const goal = { ...flags, down: flags.down ? Option.getOrElse(flags.count, () => 1) : undefined }
    yield* connected(
      config,
      Effect.fnUntraced(function* (server) {
        const history = yield* readHistory(server, files)
        if (flags.status) return yield* Console.log(formatStatus(files, history))
        for (const { id } of missingOf(files, history))
          yield* Effect.logWarning(
            `The migration ${id} is applied, but has no file. The database is ahead of this code`
          )
        if (flags.sql) return yield* Console.log(formatSteps(yield* planSteps(files, history, goal), flags.separately))
        const changes = yield* applyMigrations(files, { ...goal, report })
        if (changes.length === 0) yield* Console.log(flags.down ? "Nothing to step back" : "Nothing to apply")
        yield* afterAdopt(config, handlers, changes)
      })
    )
  })

const explainMisuse = ({ status, sql, down, count, to, acceptEdits, separately }: MigrateFlags): string | undefined => {
  if (status && (sql || down || to !== undefined || acceptEdits || separately)) return "--status takes no other flag"
  if (Option.isNone(count)) return undefined
  if (!down || to !== undefined) return "A number goes with --down alone"
  return count.value < 1 ? "--down needs a number of 1 or more" : undefined
}

export const initdb = (config: Config): Effect.Effect<void, Failure> =>
  Effect.flatMap(loadWithMigrations(config), ({ handlers, files, unmigrated }) =>
    connected(
      config,
      Effect.fnUntraced(function* (server) {
        const changes = yield* applyMigrations(files, { report })
        const created = yield* createMissing(server, modelsOf(unmigrated))
        if (created.length > 0 || changes.length === 0) yield* list("Created", created, "Nothing is missing")
        yield* afterAdopt(config, handlers, changes)
      })
    )
  )

export const dropdb = (config: Config, yes: boolean): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    const { handlers, files } = yield* loadWithMigrations(config)
    const owned = { models: modelsOf(handlers), files, queues: handlers.map(({ queue }) => queue.name) }
    if (!yes && process.stdin.isTTY) {
      const { database, host, port } = config.postgresql
      const names = objectsOf(owned.models).flatMap((object) => (object.foreign ? [] : [`  ${label(object)}\n`]))
      const question = `${names.join("")}Drop these from "${database}" at ${host}:${port}, with all their rows?`
      if (!(yield* confirm(question))) return yield* new MigrationFailed({ message: "Nothing was dropped" })
    }
    yield* list("Dropped", yield* connected(config, (server) => dropOwned(server, owned)), "Nothing to drop")
  })

export const refresh = (config: Config): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    const models = modelsOf(yield* loadHandlers(config))
    yield* list("Refreshed", yield* connected(config, (server) => refreshViews(server, models)), "No view to refresh")
  })

const loadWithMigrations = Effect.fnUntraced(function* (config: Config) {
  const handlers = yield* loadHandlers(config)
  const files = yield* migrationsOf(handlers, ownModules)
  const unmigrated = handlers.filter((handler) => !files.some(({ path }) => dirname(path) === folderOf(handler)))
  return { handlers, files, unmigrated }
})

const modelsOf = (handlers: ReadonlyArray<LoadedHandler>): ReadonlyArray<object> =>
  handlers.flatMap(({ handler }) => Object.values(handler.models ?? {}))

const connected = <A, E>(config: Config, use: (server: Server) => Effect.Effect<A, E, Database>) =>
  Effect.gen(function* () {
    const { server } = yield* Database
    // The exit code of DatabaseUnreachable is for `run` alone.
    yield* Effect.mapError(checkReachable(server), ({ message }) => new MigrationFailed({ message }))
    return yield* use(server)
  }).pipe(Effect.provide(databaseLayer(config.postgresql)))

const report = ({ verb, file }: Change) => Console.log(`${verb} ${file.path}`)

const label = ({ kind, name }: DatabaseObject): string => `${kind.toLowerCase()} ${name}`

const list = (verb: string, objects: ReadonlyArray<DatabaseObject>, otherwise: string) =>
  Console.log(objects.map((object) => `${verb} ${label(object)}`).join("\n") || otherwise)
