import { readdir, readFile } from "node:fs/promises"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import type { Connection } from "./connection.ts"
import { withConnection } from "./direct.ts"
import { describeError } from "./failure.ts"
import { givingWay, WAIT_BRIEFLY } from "./give-way.ts"
import { adviseGrants, isDenied, type Job, unwritableTables } from "./grants.ts"
import type { HasPool } from "./pool.ts"

/** The schema `millrace` could not be created or upgraded. */
export class OwnTablesUnusable extends Data.TaggedError("OwnTablesUnusable")<{ readonly message: string }> {}

/** The format's version is the number of these files that were applied. */
const FOLDER = new URL("../../migrations/", import.meta.url)

/** Each of these files makes the table of its name. Older versions can ignore those, so they change no version. */
const ADDED = new URL("added/", FOLDER)

/** Creates or upgrades the schema `millrace`. Safe beside other processes doing the same. */
export const ensureOwnTables = (server: HasPool, job: Job = "run"): Effect.Effect<void, OwnTablesUnusable> =>
  givingWay(server, 'The upgrade of the schema "millrace"', (watch) =>
    withConnection(server, (connection) => upgrade(connection, watch))
  ).pipe(Effect.catchAll((error) => unusable(server, job, error)))

/** Fails unless our role can write the ledger. Only some handlers need the dedupe keys, so those draw a warning. */
export const checkOwnPrivileges = (server: HasPool): Effect.Effect<void, OwnTablesUnusable> =>
  Effect.gen(function* () {
    const tables = yield* Effect.catchAll(unwritableTables(server), (error) => unusable(server, "run", error))
    if (tables.length === 0) return
    const message = `This role lacks privileges on ${tables.join(" and ")}. ${yield* adviseGrants(server, "run")}`
    return yield* tables.includes("millrace.ledger") ? new OwnTablesUnusable({ message }) : Effect.logWarning(message)
  })

/** The schema is there, but lacks tables or is in an older format, and only its owner may change that. */
class NotOwner extends Error {}

const unusable = (server: HasPool, job: Job, error: unknown): Effect.Effect<never, OwnTablesUnusable> =>
  Effect.gen(function* () {
    const fix = isDenied(error) || error instanceof NotOwner ? `. ${yield* adviseGrants(server, job)}` : ""
    return yield* new OwnTablesUnusable({
      message: `Cannot set up the schema "millrace": ${describeError(error)}${fix}`
    })
  })

const upgrade = async (connection: Connection, watch: (pid: number | undefined) => void): Promise<void> => {
  const files = await sqlFilesIn(FOLDER)
  // The usual start needs no lock, and no privilege to create anything.
  const isCurrent = (await readVersion(connection, files.length)) === files.length
  if (isCurrent && (await filesToAdd(connection)).length === 0) return
  await connection.query("BEGIN ISOLATION LEVEL READ COMMITTED")
  watch((await connection.query<{ pid: number }>(WAIT_BRIEFLY)).rows[0]?.pid)
  await connection.query("SELECT pg_advisory_xact_lock(hashtext('millrace'))")
  const version = await readVersion(connection, files.length)
  const { rows } = await connection.query<{ allowed: boolean }>(
    "SELECT has_schema_privilege(oid, 'CREATE') AS allowed FROM pg_namespace WHERE nspname = 'millrace'"
  )
  if (rows[0]?.allowed === false && version < files.length) {
    throw new NotOwner("its tables are missing or out of date. First run `millrace initdb` as its owner")
  }
  if (version === 0) {
    // IF NOT EXISTS would ask for the privilege even where the schema was made for us.
    if (rows.length === 0) await connection.query("CREATE SCHEMA millrace")
    await connection.query("CREATE TABLE millrace.format AS SELECT 0 AS version")
    // Where all tables are published for logical replication, one with no key can be updated only with this.
    await connection.query("ALTER TABLE millrace.format REPLICA IDENTITY FULL")
  }
  for (const file of files.slice(version)) await connection.query(await readFile(new URL(file, FOLDER), "utf8"))
  if (version < files.length) await connection.query(`UPDATE millrace.format SET version = ${files.length}`)
  for (const file of await filesToAdd(connection)) await connection.query(await readFile(new URL(file, ADDED), "utf8"))
  await connection.query("COMMIT")
}

const sqlFilesIn = async (folder: URL): Promise<Array<string>> =>
  (await readdir(folder)).filter((name) => name.endsWith(".sql")).sort()

/** None for a role that may not create tables: it runs without them, until one that may has started. */
const filesToAdd = async (connection: Connection): Promise<Array<string>> => {
  const { rows } = await connection.query<{ file: string }>({
    text: `SELECT file FROM unnest($1::text[]) file, pg_namespace schema
      WHERE nspname = 'millrace' AND has_schema_privilege(schema.oid, 'CREATE')
        AND NOT EXISTS (SELECT FROM pg_class WHERE relnamespace = schema.oid AND relname || '.sql' = file)`,
    values: [await sqlFilesIn(ADDED)]
  })
  return rows.map(({ file }) => file)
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
