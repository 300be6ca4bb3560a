import { readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import type { PostgresConfig } from "../../src/config/config.ts"
import { debianProgram } from "../../src/embedded/debian.ts"
import { EmbeddedError } from "../../src/embedded/error.ts"
import { makeGuardian } from "../../src/embedded/guardian.ts"
import { outputOf, programsOnPath } from "../../src/embedded/program.ts"
import { host, runServer } from "../../src/embedded/server.ts"

// The set-up loads this file too, so it imports nothing from Vitest.

/** The path of PgBouncer: from PATH, or else from the distribution's package. */
export const locatePgBouncer = Effect.suspend(() => Effect.fromNullable(programsOnPath("pgbouncer")[0])).pipe(
  Effect.orElse(() => debianProgram("pgbouncer", "pgbouncer")),
  Effect.mapError(
    ({ message }) =>
      new EmbeddedError({
        message: `no pgbouncer is on PATH, and ${message}. Its tests fail until you install it (on macOS: brew install pgbouncer)`
      })
  )
)

/** A PgBouncer in transaction mode, in front of a test's database. Gives that database, as reached through it. */
export const startPgBouncer = <Db extends { url: string; config: PostgresConfig }>(
  db: Db,
  settings: Record<string, string | number> = {}
) =>
  Effect.gen(function* () {
    const program = yield* locatePgBouncer
    const { scratch, launch } = yield* makeGuardian("PgBouncer", "SIGKILL")
    const [configFile, usersFile, logFile] = ["pgbouncer.ini", "users", "log"].map((name) => join(scratch, name))
    // PgBouncer refuses root. It changes user by itself, since `nobody` may not reach the program.
    const asRoot = process.getuid?.() === 0
    const configure = async (port: number) => {
      const all = {
        listen_addr: host,
        listen_port: port,
        unix_socket_dir: "",
        auth_type: "scram-sha-256",
        auth_file: usersFile,
        pool_mode: "transaction",
        // Each transaction gets another backend than the last, so that any reliance on a session shows.
        server_round_robin: 1,
        ...(asRoot && { user: "nobody" }),
        ...settings
      }
      const lines = Object.entries(all).map(([name, value]) => `${name} = ${value}\n`)
      const databases = `${db.config.database} = host=${db.config.host} port=${db.config.port}`
      writeFileSync(configFile, `[databases]\n${databases}\n[pgbouncer]\n${lines.join("")}`)
      writeFileSync(usersFile, `"${db.config.user}" "${db.config.password}"\n`, { mode: 0o600 })
      if (asRoot) await outputOf("chown", "nobody", scratch, usersFile)
    }
    const { port } = yield* runServer(
      {
        name: "PgBouncer",
        // It has nothing to save, and what the other signals mean depends on its version.
        signals: { clean: "SIGKILL", crash: "SIGKILL" },
        launch: (port) =>
          Effect.zipRight(
            Effect.promise(() => configure(port)),
            launch({ program, args: [configFile], logFile })
          ),
        isReady: async () => readFileSync(logFile, "utf8").includes("process up")
      },
      undefined
    )
    return { ...db, url: db.url.replace(`:${db.config.port}`, `:${port}`), config: { ...db.config, port } }
  })
