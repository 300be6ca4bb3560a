import { mkdir, readFile, writeFile } from "node:fs/promises"
import { join } from "node:path"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import { toUtf8 } from "../config/encoding.ts"
import { describeError } from "../postgres/failure.ts"
import type { Server } from "../transaction/transaction.ts"
import { type CannotCompare, compare } from "./diff/compare.ts"
import { formatMigration, type MigrationFile, newMigrationId } from "./file.ts"
import { heads } from "./graph.ts"
import { type MigrationFailed, missingOf, pendingOf, readHistory } from "./history.ts"
import type { NoStatements } from "./kit.ts"

/** No file was written. The message says what to do first. */
export class NotGenerated extends Data.TaggedError("NotGenerated")<{ readonly message: string }> {}

export interface Generation {
  readonly folder: string
  /** What the folder holds, parents first. */
  readonly files: ReadonlyArray<MigrationFile>
  /** The same for each other handler. */
  readonly otherFiles: ReadonlyArray<ReadonlyArray<MigrationFile>>
  readonly models: Readonly<Record<string, object>>
  /** Only "changes" needs the database. */
  readonly kind: "changes" | "merge" | "empty"
  readonly description: string | undefined
  readonly renames: ReadonlyArray<string>
  readonly allowDrop: boolean
}

/** Writes a handler's next migration, and gives its path. Undefined if there is nothing to change or to merge. */
export const generateMigration = (
  server: Pick<Server, "pool">,
  generation: Generation
): Effect.Effect<string | undefined, NotGenerated | CannotCompare | NoStatements | MigrationFailed> =>
  Effect.gen(function* () {
    const { files, otherFiles, kind, models, renames } = generation
    const parents = heads(files).map(({ id }) => id)
    if (kind === "merge") return parents.length < 2 ? undefined : yield* write(generation, parents, "Merge", [], [])
    if (parents.length > 1)
      return yield* new NotGenerated({
        message: `The history has ${parents.length} heads: ${parents.join(", ")}. Join them first, with --merge`
      })
    if (kind === "empty") return yield* write(generation, parents, "Migration", [], [])
    yield* requireUpToDate(server, files)
    const [history, otherHistories] = [yield* upParts(files), yield* Effect.forEach(otherFiles, upParts)]
    const { up, down, losses } = yield* compare(server, { models, renames, history, otherHistories })
    if (up.length === 0) return undefined
    if (losses.length > 0 && !generation.allowDrop)
      return yield* new NotGenerated({
        message: [
          "No migration was written, because it would drop data:",
          ...losses.map((loss) => `  ${loss}`),
          "If the data is to go, run this again with --allow-drop"
        ].join("\n")
      })
    return yield* write(generation, parents, files.length === 0 ? "Create the models" : "Update the models", up, down)
  })

const requireUpToDate = Effect.fnUntraced(function* (server: Pick<Server, "pool">, files: Generation["files"]) {
  const history = yield* readHistory(server, files)
  const pending = pendingOf(files, history).map(({ id }) => id)
  const missing = missingOf(files, history).map(({ id }) => id)
  if (pending.length > 0)
    return yield* new NotGenerated({
      message: `Pending migrations must be applied first: ${pending.join(", ")}. Run: millrace migratedb`
    })
  if (missing.length > 0)
    return yield* new NotGenerated({
      message: `The database has migrations that the folder lacks: ${missing.join(", ")}. Restore their files, or use a fresh database`
    })
})

// From the text, since the parsed statements need not keep a `-- disown:` comment.
const upParts = (files: Generation["files"]) =>
  Effect.forEach(
    files.filter(({ path }) => /\.sql$/i.test(path)),
    ({ path }) =>
      Effect.tryPromise({
        try: async () =>
          String(toUtf8(await readFile(path)))
            .split(/^(?=[ \t]*--[ \t]*migrate:)/im)
            .filter((part) => !/^[ \t]*--[ \t]*migrate:\s*(down|adopt)/i.test(part))
            .join(""),
        catch: (error) => new NotGenerated({ message: `Cannot read ${path}: ${describeError(error)}` })
      })
  )

const write = (
  { folder, description: given }: Generation,
  parents: ReadonlyArray<string>,
  fallback: string,
  up: ReadonlyArray<string>,
  down: ReadonlyArray<string>
) => {
  const [id, description] = [newMigrationId(), given?.trim() || fallback]
  const words = description
    .normalize("NFKD")
    .replace(/\p{M}/gu, "")
    .toLowerCase()
    .match(/[a-z0-9]+/g) ?? ["migration"]
  const path = join(folder, `${id}_${words.join("_").slice(0, 50)}.sql`)
  return Effect.tryPromise({
    try: async () => {
      await mkdir(folder, { recursive: true })
      await writeFile(path, formatMigration({ id, parents, description, up: script(up), down: script(down) }), {
        flag: "wx"
      })
      return path
    },
    catch: (error) => new NotGenerated({ message: `Cannot write ${path}: ${describeError(error)}` })
  })
}

/** A statement of several lines stands apart. */
const script = (statements: ReadonlyArray<string>): string =>
  statements.map((it, at) => `${it};\n${it.includes("\n") || statements[at + 1]?.includes("\n") ? "\n" : ""}`).join("")
