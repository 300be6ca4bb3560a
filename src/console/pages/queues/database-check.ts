import * as Effect from "effect/Effect"
import type * as Either from "effect/Either"
import type * as Scope from "effect/Scope"
import type { PostgresConfig } from "../../../config/config.ts"
import type { LoadedHandler } from "../../../handler/load/all.ts"
import { ownModules } from "../../../handler/load/instances.ts"
import { inTime } from "../../../http/deadline.ts"
import type { InvalidMigration, MigrationFile } from "../../../migration/file.ts"
import { folderOf, migrationsOf, stampOf } from "../../../migration/folders.ts"
import { editedOf, MigrationFailed, pendingOf, readHistory } from "../../../migration/history.ts"
import { pingDatabase } from "../../../postgres/direct.ts"
import { describeError } from "../../../postgres/failure.ts"
import { openPool } from "../../../postgres/pool.ts"

type Files = ReadonlyArray<MigrationFile>

export type DatabaseState =
  | { readonly _tag: "Unchecked" }
  | { readonly _tag: "Down"; readonly message: string }
  | { readonly _tag: "MigrationsUnknown"; readonly message: string }
  | { readonly _tag: "Up"; readonly pending: Files; readonly edited: Files }

/** Gives an effect that asks PostgreSQL whether it is there, and which migrations it lacks. */
export const makeDatabaseCheck = (
  config: PostgresConfig,
  handlers: ReadonlyArray<LoadedHandler>
): Effect.Effect<Effect.Effect<DatabaseState>, never, Scope.Scope> =>
  // A connection of its own, so that pages that keep the shared pool busy do not pass for an outage.
  Effect.map(openPool(config, 1), (pool) => {
    const readFiles = cachedFiles(handlers)
    const compare = Effect.gen(function* () {
      const files = yield* readFiles
      const late = (why: string) => new MigrationFailed({ message: `Cannot read the history of migrations: ${why}` })
      const history = files.length === 0 ? [] : yield* inTime(readHistory({ pool }, files), late)
      return { _tag: "Up" as const, pending: pendingOf(files, history), edited: editedOf(files, history) }
    })
    return Effect.matchEffect(inTime(pingDatabase({ pool }), String), {
      onFailure: (error) => Effect.succeed<DatabaseState>({ _tag: "Down", message: describeError(error) }),
      onSuccess: () =>
        Effect.catchAll(compare, ({ message }) => Effect.succeed<DatabaseState>({ _tag: "MigrationsUnknown", message }))
    })
  })

/** Reading a migration may mean compiling it, so the files are read again only after a change. */
const cachedFiles = (handlers: ReadonlyArray<LoadedHandler>): Effect.Effect<Files, InvalidMigration> => {
  let last: { readonly stamp: string; readonly files: Either.Either<Files, InvalidMigration> } | undefined
  return Effect.gen(function* () {
    const stamp = String(handlers.map(folderOf).map(stampOf))
    if (last?.stamp !== stamp) last = { stamp, files: yield* Effect.either(migrationsOf(handlers, ownModules)) }
    return yield* last.files
  })
}
