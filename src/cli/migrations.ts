import { dirname, join } from "node:path"
import * as Effect from "effect/Effect"
import { ownModules } from "../handler/instances.ts"
import {
  asHistory,
  evaluateWith,
  type InvalidMigration,
  type MigrationFile,
  readMigrations
} from "../migration/file.ts"

type Files = Effect.Effect<ReadonlyArray<MigrationFile>, InvalidMigration>

/** Where a handler keeps its migrations. */
export const folderOf = ({ file }: { readonly file: string }): string => join(dirname(file), "migrations")

export const readFolder = (folder: string): Files => readMigrations(folder, evaluateWith(ownModules))

/** The migrations of all these handlers, in the order in which they apply. */
export const migrationsOf = (handlers: ReadonlyArray<{ readonly file: string }>): Files =>
  Effect.flatMap(Effect.forEach(new Set(handlers.map(folderOf)), readFolder), (byFolder) => asHistory(byFolder.flat()))
