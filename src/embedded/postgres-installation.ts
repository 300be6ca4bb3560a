import { spawnSync } from "node:child_process"
import { statSync } from "node:fs"
import { chmod } from "node:fs/promises"
import { dirname, join } from "node:path"
import * as Effect from "effect/Effect"
import { attempt, EmbeddedError } from "./error.ts"
import { type Child, type Command, type Guardian, inheritedFolderPath } from "./guardian.ts"
import { locatePostgres } from "./postgres-programs.ts"
import { outputOf } from "./program.ts"

type Owner = NonNullable<Command["user"]>

/** PostgreSQL's programs, ready to run. They refuse root, so root runs them as an unprivileged user. */
export interface Installation {
  /** Who must own the data, if not this process's user. */
  readonly owner: Owner | undefined
  readonly launch: (
    program: "initdb" | "postgres",
    data: string,
    args: ReadonlyArray<string>
  ) => Effect.Effect<Child, EmbeddedError>
}

export const makeInstallation = (
  guardian: Guardian,
  data: string,
  logFile: string
): Effect.Effect<Installation, EmbeddedError> =>
  Effect.gen(function* () {
    const owner =
      process.getuid?.() === 0 ? yield* attempt("find a user to run PostgreSQL as", () => ownerOf(data)) : undefined
    const programs = yield* reachablePrograms(guardian, owner)
    return {
      owner,
      launch: (program, folder, args) =>
        Effect.suspend(() => {
          // The owner's data may be below a folder such as /root. We pass it open, and leave that folder closed.
          const inherit = owner !== undefined && !canReach(owner, folder)
          return guardian.launch({
            program: join(programs, program),
            args: ["-D", inherit ? inheritedFolderPath : folder, ...args],
            logFile,
            user: owner,
            inheritedFolder: inherit ? folder : undefined
          })
        })
    }
  })

const ownerOf = async (data: string): Promise<Owner> => {
  const existing = statSync(data, { throwIfNoEntry: false })
  if (existing !== undefined && existing.uid !== 0) return { uid: existing.uid, gid: existing.gid }
  return { uid: Number(await outputOf("id", "-u", "nobody")), gid: Number(await outputOf("id", "-g", "nobody")) }
}

const canReach = (owner: Owner, path: string): boolean =>
  spawnSync("/bin/sh", ["-c", 'test -x "$1"', "sh", path], { ...owner, cwd: "/", stdio: "ignore" }).status === 0

/** The folder of the programs, or of a copy where the owner cannot reach our cache. */
const reachablePrograms = (guardian: Guardian, owner: Owner | undefined): Effect.Effect<string, EmbeddedError> =>
  Effect.gen(function* () {
    const { folder, unpacked } = yield* locatePostgres
    if (owner === undefined) return folder
    const unreachable = (path: string, fix: string) =>
      new EmbeddedError({
        message: `PostgreSQL cannot run as root, and user ${owner.uid} cannot reach ${path}. ${fix}, or do not run as root`
      })
    yield* attempt(`open ${guardian.scratch} to user ${owner.uid}`, () => chmod(guardian.scratch, 0o711))
    if (!canReach(owner, guardian.scratch)) return yield* unreachable(dirname(guardian.scratch), "Set TMPDIR=/tmp")
    if (canReach(owner, join(folder, "postgres"))) return folder
    if (!unpacked) return yield* unreachable(folder, "Install PostgreSQL for all users")
    const copy = join(guardian.scratch, "programs")
    yield* attempt("copy PostgreSQL's programs", async () => {
      // With its libraries the package can take 250 MB, which links spare us where both folders are on one disk.
      const copyWith = (flag: string) => outputOf("cp", "--archive", flag, "-T", dirname(folder), copy)
      await copyWith("--link").catch(() => copyWith("--remove-destination"))
      await outputOf("chmod", "-R", "a+rX", copy)
    })
    return join(copy, "bin")
  })
