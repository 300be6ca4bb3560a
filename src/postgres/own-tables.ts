import { readdir, readFile } from "node:fs/promises"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import type { Connection } from "./connection.ts"
import { withConnection } from "./direct.ts"
import { describeError, isServerError } from "./failure.ts"
import type { HasPool } from "./pool.ts"

/** The schema `millrace` could not be created or upgraded. */
export class OwnTablesUnusable extends Data.TaggedError("OwnTablesUnusable")<{ readonly message: string }> {}

/** The format's version is the number of these files that were applied. */
const FOLDER = new URL("../../migrations/", import.meta.url)

/** Creates or upgrades the schema `millrace`. Safe beside other processes doing the same. */
export const ensureOwnTables = (server: HasPool): Effect.Effect<void, OwnTablesUnusable> =>
  Effect.mapError(withConnection(server, upgrade), (error) => {
    const fix =
      isServerError(error) && error.code === "42501"
        ? `. As the database's owner, run: CREATE SCHEMA millrace AUTHORIZATION "${server.pool.options.user}"`
        : ""
    return new OwnTablesUnusable({ message: `Cannot set up the schema "millrace": ${describeError(error)}${fix}` })
  })

const upgrade = async (connection: Connection): Promise<void> => {
  const files = (await readdir(FOLDER)).filter((name) => name.endsWith(".sql")).sort()
  // The usual start needs no lock, and no privilege to create anything.
  if ((await readVersion(connection, files.length)) === files.length) return
  await connection.query("BEGIN ISOLATION LEVEL READ COMMITTED; SELECT pg_advisory_xact_lock(hashtext('millrace'))")
  const version = await readVersion(connection, files.length)
  if (version === 0) {
    // IF NOT EXISTS would ask for the privilege even where the schema was made for us.
    const { rowCount } = await connection.query("SELECT FROM pg_namespace WHERE nspname = 'millrace'")
    if (rowCount === 0) await connection.query("CREATE SCHEMA millrace")
    await connection.query("CREATE TABLE millrace.format AS SELECT 0 AS version")
    // Where all tables are published for logical replication, one with no key can be updated only with this.
    await connection.query("ALTER TABLE millrace.format REPLICA IDENTITY FULL")
  }
  for (const file of files.slice(version)) await connection.query(await readFile(new URL(file, FOLDER), "utf8"))
  await connection.query(`UPDATE millrace.format SET version = ${files.length}; COMMIT`)
}

const readVersion = async (connection: Connection, known: number): Promise<number> => {
  const found = await connection.query("SELECT FROM pg_tables WHERE schemaname = 'millrace' AND tablename = 'format'")
  if (found.rowCount === 0) return 0
  const version = (await connection.query<{ version: number }>("SELECT version FROM millrace.format")).rows[0]?.version
  if (version === undefined || version > known) {
    throw new Error(`it is in format ${version}, and this Millrace knows ${known}. Upgrade Millrace`)
  }
  return version
}
