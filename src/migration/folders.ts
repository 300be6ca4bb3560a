import { readdirSync, statSync } from "node:fs"
import { dirname, join } from "node:path"
import * as Effect from "effect/Effect"
import {
  asHistory,
  evaluateWith,
  type InvalidMigration,
  isMigrationName,
  type MigrationFile,
  readMigrations
} from "./file.ts"

/** Where a handler keeps its migrations. */
export const folderOf = ({ file }: { readonly file: string }): string => join(dirname(file), "migrations")

type Files = Effect.Effect<ReadonlyArray<MigrationFile>, InvalidMigration>

/** `modules` stand in for a script's imports. */
export const readFolder = (folder: string, modules: Record<string, unknown>): Files =>
  readMigrations(folder, evaluateWith(modules))

/** The migrations of all these handlers, in the order in which they apply. */
export const migrationsOf = (
  handlers: ReadonlyArray<{ readonly file: string }>,
  modules: Record<string, unknown>
): Files =>
  Effect.flatMap(
    Effect.forEach(new Set(handlers.map(folderOf)), (folder) => readFolder(folder, modules)),
    (byFolder) => asHistory(byFolder.flat())
  )

/** Differs after any change to a file, or to a folder's migrations. Empty for what is missing. */
export const stampOf = (path: string): string => {
  try {
    const stats = statSync(path)
    if (!stats.isDirectory()) return `${stats.ino} ${stats.size} ${stats.mtimeMs} ${stats.ctimeMs}`
    const names = readdirSync(path).filter(isMigrationName)
    return names.map((name) => `${name} ${stampOf(join(path, name))}`).join("\n")
  } catch {
    return ""
  }
}
