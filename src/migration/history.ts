import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import type pg from "pg"
import { withConnection } from "../postgres/direct.ts"
import { describeError } from "../postgres/failure.ts"
import { adviseGrants, isDenied } from "../postgres/grants.ts"
import type { Server } from "../transaction/transaction.ts"
import type { MigrationFile } from "./file.ts"
import { inOrder, type Revision, withDescendants } from "./graph.ts"

/** The database could not be read or changed as asked. The message says what state it is in. */
export class MigrationFailed extends Data.TaggedError("MigrationFailed")<{ readonly message: string }> {}

/** A row of `millrace.migrations`. */
export interface Applied extends Revision {
  readonly description: string
  readonly checksum: string
  readonly adopted: boolean
  readonly appliedAt: Date
}

/** Runs one statement. */
export type Send = (query: pg.QueryConfig) => Promise<pg.QueryResult>

export const ownTableExists = async (send: Send, name: "migrations" | "dedupe"): Promise<boolean> =>
  (await send({ text: `SELECT FROM pg_tables WHERE schemaname = 'millrace' AND tablename = '${name}'` })).rowCount === 1

/** The history of the handlers that these files belong to, oldest first. It creates nothing. */
export const selectHistory = async (send: Send, files: ReadonlyArray<Revision>): Promise<ReadonlyArray<Applied>> => {
  if (!(await ownTableExists(send, "migrations"))) return []
  // No parameters: the portal that they need would keep its snapshot, which CREATE INDEX CONCURRENTLY waits for.
  const { rows }: { rows: Array<Applied> } = await send({
    text: `SELECT id, parents, description, checksum, adopted, applied_at AS "appliedAt"
      FROM millrace.migrations ORDER BY position`
  })
  const ours = withDescendants(rows, idsOf(files))
  return rows.filter(({ id }) => ours.has(id))
}

export const readHistory = (
  server: Pick<Server, "pool">,
  files: ReadonlyArray<Revision>
): Effect.Effect<ReadonlyArray<Applied>, MigrationFailed> =>
  Effect.catchAll(
    withConnection(server, (connection) => selectHistory((query) => connection.query(query), files)),
    Effect.fnUntraced(function* (error) {
      const fix = isDenied(error)
        ? `. ${yield* adviseGrants(server, "migrate")}\nA role that does not migrate needs only USAGE, and SELECT on the history.`
        : ""
      return yield* new MigrationFailed({
        message: `Cannot read the history of migrations: ${describeError(error)}${fix}`
      })
    })
  )

/** The files that are not applied yet, in the order in which they would be. */
export const pendingOf = (
  files: ReadonlyArray<MigrationFile>,
  history: ReadonlyArray<Applied>
): ReadonlyArray<MigrationFile> => inOrder(files).filter((file) => !history.some(({ id }) => id === file.id))

/** The files that have changed since they were applied. */
export const editedOf = (
  files: ReadonlyArray<MigrationFile>,
  history: ReadonlyArray<Applied>
): ReadonlyArray<MigrationFile> =>
  files.filter((file) => history.some(({ id, checksum }) => id === file.id && checksum !== file.checksum))

/** What is applied and has no file, as after going back to older code. */
export const missingOf = (files: ReadonlyArray<Revision>, history: ReadonlyArray<Applied>): ReadonlyArray<Applied> =>
  history.filter((row) => !files.some(({ id }) => id === row.id))

/** Records a file as applied, or if it is already, as it now reads. */
export const record = (send: Send, file: MigrationFile, adopted = false): Promise<unknown> =>
  send({
    text: `INSERT INTO millrace.migrations (id, parents, description, checksum, adopted)
      VALUES ($1, string_to_array($2, ','), $3, $4, $5)
      ON CONFLICT (id) DO UPDATE
      SET parents = excluded.parents, description = excluded.description, checksum = excluded.checksum`,
    values: [file.id, file.parents.join(","), file.description, file.checksum, adopted]
  })

export const forget = (send: Send, revisions: ReadonlyArray<Revision>): Promise<unknown> =>
  send({
    text: "DELETE FROM millrace.migrations WHERE id = ANY (string_to_array($1, ','))",
    values: [idsOf(revisions).join(",")]
  })

const idsOf = (revisions: ReadonlyArray<Revision>): ReadonlyArray<string> => revisions.map(({ id }) => id)
