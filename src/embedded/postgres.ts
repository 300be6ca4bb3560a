import { existsSync } from "node:fs"
import { chown, mkdir, readFile, rename, rm, writeFile } from "node:fs/promises"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { attempt, EmbeddedError } from "./error.ts"
import { makeGuardian } from "./guardian.ts"
import { type Installation, makeInstallation } from "./postgres-installation.ts"
import { outputOf } from "./program.ts"
import { host, prepareDirectory, runServer, type Server, type ServerOptions } from "./server.ts"

export interface PostgresServer extends Server {
  /** A superuser. */
  readonly user: string
  readonly database: string
}

const user = "postgres"
const database = "postgres"
// PostgreSQL's "fast" and "immediate" shutdowns. After the second, the next start goes through crash recovery.
const signals = { clean: "SIGINT", crash: "SIGQUIT" } as const

/** Starts a private PostgreSQL, in UTF-8 and UTC. */
export const startPostgres = (options: ServerOptions = {}): Effect.Effect<PostgresServer, EmbeddedError, Scope.Scope> =>
  Effect.gen(function* () {
    const guardian = yield* makeGuardian("PostgreSQL", signals.clean)
    const { directory, password } = yield* prepareDirectory(options, guardian)
    const data = join(directory, "data")
    const installation = yield* makeInstallation(guardian, data, join(directory, "server.log"))
    if (!existsSync(data)) {
      // No later start will look for a cluster in a temporary folder, so initdb need not sync that one.
      const durable = options.directory !== undefined && options.settings?.fsync !== "off"
      yield* createCluster(installation, { data, password, durable, passwordFile: join(guardian.scratch, "pwfile") })
    }

    const launch = (port: number) => {
      const settings = {
        timezone: "UTC",
        unix_socket_directories: "",
        ...options.settings,
        listen_addresses: host,
        port
      }
      const args = Object.entries(settings).flatMap(([name, value]) => ["-c", `${name}=${value}`])
      return installation.launch("postgres", data, args)
    }
    // What pg_ctl waits for: the lock file's first line is the server's pid, and its eighth is the state.
    const isReady = async (_port: number, pid: number) => {
      const lines = (await readFile(join(data, "postmaster.pid"), "utf8").catch(() => "")).split("\n")
      return Number(lines[0]) === pid && /^(ready|standby)/.test(lines[7] ?? "")
    }
    const server = yield* runServer({ name: "PostgreSQL", signals, launch, isReady }, options.port)
    const url = `postgresql://${user}:${password}@${host}:${server.port}/${database}`
    return { ...server, directory, password, user, database, url }
  })

/** Runs initdb beside `data` and renames the result, so that an interrupted start leaves no half-made cluster. */
const createCluster = (
  installation: Installation,
  { data, password, passwordFile, durable }: { data: string; password: string; passwordFile: string; durable: boolean }
): Effect.Effect<void, EmbeddedError> =>
  Effect.gen(function* () {
    const partial = `${data}.partial`
    yield* attempt(`create ${partial}`, async () => {
      await rm(partial, { recursive: true, force: true })
      await mkdir(partial, { mode: 0o700 })
      await writeFile(passwordFile, password, { mode: 0o600 })
      const { owner } = installation
      if (owner !== undefined) for (const path of [partial, passwordFile]) await chown(path, owner.uid, owner.gid)
    })
    const args = [
      ...[`--username=${user}`, `--pwfile=${passwordFile}`, "--auth=scram-sha-256"],
      ...["--encoding=UTF8", "--locale=C", `--lc-ctype=${yield* Effect.promise(unicodeLocale)}`],
      ...(durable ? [] : ["--no-sync"])
    ]
    const initdb = yield* installation.launch("initdb", partial, args)
    if (!(yield* initdb.succeeded))
      return yield* new EmbeddedError({ message: `initdb failed:\n${initdb.lastOutput()}` })
    yield* attempt(`create ${data}`, () => rename(partial, data))
  })

/** In the plain C locale, `lower` and `ILIKE` know only ASCII. */
const unicodeLocale = async (): Promise<string> =>
  /^(C|en_US)\.utf-?8$/im.exec(await outputOf("locale", "-a").catch(() => ""))?.[0] ?? "C"
