import * as Effect from "effect/Effect"
import { withConnection } from "./direct.ts"
import { isServerError } from "./failure.ts"
import type { HasPool } from "./pool.ts"

/** What a role is used for. One may migrate, and another run. */
export type Job = "run" | "migrate"

const ALL = "SELECT, INSERT, UPDATE, DELETE"

/** What each job needs of our tables, where another role owns them. */
const GRANTS: Readonly<Record<Job, ReadonlyArray<string>>> = {
  run: ["SELECT ON millrace.format, millrace.migrations", `${ALL} ON millrace.ledger, millrace.dedupe`],
  migrate: ["SELECT ON millrace.format", `${ALL} ON millrace.migrations`, "SELECT, DELETE ON millrace.dedupe"]
}

const ROLES = `
  SELECT quote_ident(current_user) AS role, nspowner::regrole::text AS owner
  FROM (SELECT) one LEFT JOIN pg_namespace ON nspname = 'millrace'`

/** The statements that let our role do its job in the schema `millrace`, and who must run them. */
export const adviseGrants = (server: HasPool, job: Job): Effect.Effect<string> =>
  withConnection(server, (connection) => connection.query<{ role: string; owner: string | null }>(ROLES)).pipe(
    Effect.map(({ rows: [{ role, owner } = { role: "", owner: null }] }) => {
      const grants = ["USAGE ON SCHEMA millrace", ...GRANTS[job]].map((it) => `\nGRANT ${it} TO ${role};`).join("")
      if (owner !== null) return `As the role ${owner}, run:${grants}`
      const create = `As the database's owner, run: CREATE SCHEMA millrace AUTHORIZATION ${role}`
      return job === "migrate"
        ? create
        : `${create}\nOr, as the role that migrates, run \`millrace initdb\`, and then:${grants}`
    }),
    Effect.orElseSucceed(() => "")
  )

export const isDenied = (error: unknown): boolean => isServerError(error) && error.code === "42501"

/** Those of the tables that workers write in which our role lacks a privilege. */
export const unwritableTables = (server: HasPool): Effect.Effect<ReadonlyArray<string>, unknown> =>
  withConnection(server, async (connection) => {
    const { rows } = await connection.query<{ name: string }>(`
      SELECT DISTINCT name
      FROM unnest(ARRAY['millrace.ledger', 'millrace.dedupe']) name, unnest(string_to_array('${ALL}', ', ')) privilege
      WHERE NOT has_table_privilege(name, privilege) ORDER BY name`)
    return rows.map(({ name }) => name)
  })
