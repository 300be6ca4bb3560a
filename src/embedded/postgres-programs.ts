import { existsSync, readdirSync, realpathSync } from "node:fs"
import { dirname, join } from "node:path"
import * as Effect from "effect/Effect"
import { debianProgram } from "./debian.ts"
import { attempt, EmbeddedError } from "./error.ts"
import { installAdvice, isProgram, outputOf, programsOnPath } from "./program.ts"

/** The bin folders of the PostgreSQL installations on this machine, the preferred one first. */
const installedFolders = async (): Promise<Array<string>> => {
  const newestFirst = (parent: string, name: RegExp) =>
    (existsSync(parent) ? readdirSync(parent) : [])
      .filter((entry) => name.test(entry))
      .sort((a, b) => b.localeCompare(a, "en", { numeric: true }))
      .map((entry) => join(parent, entry, "bin"))
  const configured = programsOnPath("pg_config").map((path) => outputOf(path, "--bindir").catch(() => ""))
  return [
    ...programsOnPath("postgres").map((path) => dirname(realpathSync(path))),
    ...(await Promise.all(configured)).filter((folder) => folder !== ""),
    ...newestFirst("/usr/lib/postgresql", /^\d+$/),
    ...newestFirst("/usr", /^pgsql-\d+$/),
    ...newestFirst("/opt/homebrew/opt", /^postgresql(@\d+)?$/),
    ...newestFirst("/usr/local/opt", /^postgresql(@\d+)?$/),
    ...newestFirst("/Applications/Postgres.app/Contents/Versions", /^\d+$/)
  ]
}

const installCommands = {
  brew: "brew install postgresql",
  "apt-get": "sudo apt-get install postgresql",
  dnf: "sudo dnf install postgresql-server postgresql-contrib",
  apk: "sudo apk add postgresql postgresql-contrib",
  pacman: "sudo pacman -S postgresql",
  zypper: "sudo zypper install postgresql-server postgresql-contrib"
}

/** The folder of the programs from the distribution's package, for a machine that has none of its own. */
export const unpackPostgres: Effect.Effect<string, EmbeddedError> = Effect.mapBoth(
  debianProgram("postgresql", "postgres"),
  {
    onSuccess: dirname,
    onFailure: ({ message }) => {
      const advice = installAdvice("PostgreSQL", installCommands)
      return new EmbeddedError({ message: `PostgreSQL's server is not installed, and ${message}. ${advice}` })
    }
  }
)

/** The folder that holds `postgres` and `initdb`: the machine's own, or else from the distribution's package. */
export const locatePostgres: Effect.Effect<{ readonly folder: string; readonly unpacked: boolean }, EmbeddedError> =
  Effect.gen(function* () {
    const isComplete = (folder: string) => isProgram(join(folder, "postgres")) && isProgram(join(folder, "initdb"))
    const installed = (yield* attempt("find PostgreSQL", installedFolders)).find(isComplete)
    if (installed !== undefined) return { folder: installed, unpacked: false }
    return { folder: yield* unpackPostgres, unpacked: true }
  })

/** The path of `psql`: the machine's own, or else from the distribution's package. */
export const locatePsql: Effect.Effect<string, EmbeddedError> = Effect.gen(function* () {
  const folders = yield* attempt("find psql", installedFolders)
  const installed = [...folders.map((folder) => join(folder, "psql")), ...programsOnPath("psql")].find(isProgram)
  return installed ?? (yield* debianProgram("postgresql-client", "psql"))
}).pipe(
  Effect.mapError(
    ({ message }) => new EmbeddedError({ message: `psql is not on PATH, and ${message}. Install PostgreSQL's client` })
  )
)
