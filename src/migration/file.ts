import { createHash, randomBytes } from "node:crypto"
import { readdir, readFile } from "node:fs/promises"
import { join } from "node:path"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import { toUtf8 } from "../config/encoding.ts"
import { describeError } from "../postgres/failure.ts"
import type { Statement } from "../postgres/statements.ts"
import { explainGraph, inOrder, type Revision } from "./graph.ts"
import { isScript, type Script } from "./script.ts"
import { parseSqlMigration } from "./sql-file.ts"

/** A migration's file cannot be read, or the files make no history. */
export class InvalidMigration extends Data.TaggedError("InvalidMigration")<{ readonly message: string }> {}

/** One direction of a migration. */
export type Part = ReadonlyArray<Statement> | Script["up"]

export interface MigrationFile extends Revision {
  readonly description: string
  readonly path: string
  /** The same whatever the file's encoding and line ends. */
  readonly checksum: string
  readonly transaction: boolean
  readonly adopt: ReadonlyArray<Statement>
  readonly up: Part
  readonly down: Part | undefined
}

/** Evaluates the source of a TypeScript or JavaScript file, and gives its exports. */
type Evaluate = (source: string, path: string) => Promise<unknown>

/** An `Evaluate` in which these modules stand in for the installed ones. */
export const evaluateWith =
  (virtualModules: Record<string, unknown>): Evaluate =>
  async (source, filename) => {
    const { createJiti } = await import("jiti")
    const jiti = createJiti(filename, { interopDefault: false, fsCache: false, virtualModules })
    return jiti.evalModule(source, { filename, async: true, forceTranspile: true })
  }

/** Names that start with `.` or `_` are skipped, as are tests and declarations. */
export const isMigrationName = (name: string): boolean =>
  /^[^._].*\.(sql|m?[jt]s)$/i.test(name) && !/\.(d|test|spec)\.m?[jt]s$/.test(name)

/** A folder's migrations, parents first. A missing folder has none. */
export const readMigrations = (
  folder: string,
  evaluate: Evaluate = evaluateWith({})
): Effect.Effect<ReadonlyArray<MigrationFile>, InvalidMigration> =>
  Effect.gen(function* () {
    const reading = <A>(path: string, read: () => Promise<A>) =>
      Effect.tryPromise({
        try: read,
        catch: (error) => new InvalidMigration({ message: `${path}: ${describeError(error)}` })
      })
    const names = yield* reading(folder, () =>
      readdir(folder).catch((error) => (error.code === "ENOENT" ? [] : Promise.reject(error)))
    )
    const paths = names.filter(isMigrationName).map((name) => join(folder, name))
    return yield* asHistory(yield* Effect.forEach(paths.sort(), (path) => reading(path, () => readOne(path, evaluate))))
  })

/** The files in the order in which they apply, if they make a history. */
export const asHistory = (
  files: ReadonlyArray<MigrationFile>
): Effect.Effect<ReadonlyArray<MigrationFile>, InvalidMigration> => {
  const message = explainGraph(files)
  return message === undefined ? Effect.succeed(inOrder(files)) : new InvalidMigration({ message })
}

const readOne = async (path: string, evaluate: Evaluate): Promise<MigrationFile> => {
  const bytes = toUtf8(await readFile(path))
  const decoded = bytes.toString()
  if (!bytes.equals(Buffer.from(decoded))) throw new Error("it is neither UTF-8 nor UTF-16. Save it as UTF-8")
  const text = decoded.replace(/\r\n?/g, "\n")
  const content = /\.sql$/i.test(path) ? parseSqlMigration(text) : fromExports(await evaluate(text, path))
  if (!/^\w[\w.-]*$/.test(content.id))
    throw new Error(`the id ${JSON.stringify(content.id)} must be made of letters, digits, "_", "." and "-"`)
  return { ...content, path, checksum: `sha256:${createHash("sha256").update(text.trim()).digest("hex")}` }
}

const fromExports = (exports: unknown): Omit<MigrationFile, "path" | "checksum"> => {
  const script = Predicate.hasProperty(exports, "default") ? exports.default : undefined
  if (!isScript(script))
    throw new Error('it needs "export default Migration.make({ … })". If it is no migration, start its name with "_"')
  const { id, parents, description = "", transaction, up, down } = script
  return { id, parents, description, transaction, up, down, adopt: [] }
}

/** The text of a `.sql` migration. */
export const formatMigration = (migration: {
  readonly id: string
  readonly parents: ReadonlyArray<string>
  readonly description: string
  readonly up: string
  readonly down: string
  readonly transaction?: boolean
}): string => {
  const header = [
    `-- id: ${migration.id}`,
    `-- parents: ${migration.parents.join(", ")}`,
    // A line break would end the comment, and turn the rest into SQL.
    `-- description: ${migration.description.replace(/[\s\p{Cc}]+/gu, " ").trim()}`,
    ...(migration.transaction === false ? ["-- transaction: off"] : [])
  ]
  const part = (name: "up" | "down") => `-- migrate:${name}\n${migration[name].trim()}`.trimEnd()
  return `${[header.map((line) => line.trimEnd()).join("\n"), part("up"), part("down")].join("\n\n")}\n`
}

/** The time in UTC, so that files sort by age, and a random tail, so that branches do not collide. */
export const newMigrationId = (): string =>
  `${new Date().toISOString().replace(/\D/g, "").slice(0, 14)}_${randomBytes(2).toString("hex")}`
