import { existsSync, readFileSync } from "node:fs"
import { chmod, mkdir, mkdtemp, readdir, rename, rm, writeFile } from "node:fs/promises"
import { homedir, tmpdir } from "node:os"
import { dirname, join } from "node:path"
import * as Console from "effect/Console"
import * as Effect from "effect/Effect"
import { attempt, EmbeddedError } from "./error.ts"
import { outputOf, programsOnPath } from "./program.ts"

/**
 * The folder of one of the distribution's packages. On first use the package is unpacked into the user's cache, with
 * all that it needs and the machine lacks. This installs nothing and needs no root.
 */
export const debianPackage = (packageName: string): Effect.Effect<string, EmbeddedError> =>
  Effect.gen(function* () {
    const folder = join(cacheFolder(), packageName)
    if (existsSync(folder)) return folder
    if (programsOnPath("apt-get").length === 0) {
      return yield* new EmbeddedError({ message: `there is no apt-get to download ${packageName} with` })
    }
    yield* Console.error(`Fetching the package ${packageName} into ${folder}...`)
    yield* attempt(`download the package ${packageName}`, () => unpack(packageName, folder))
    return folder
  })

/** The path of a program from such a package. */
export const debianProgram = (packageName: string, program: string): Effect.Effect<string, EmbeddedError> =>
  Effect.flatMap(debianPackage(packageName), (folder) => {
    const path = join(folder, "bin", program)
    if (existsSync(path)) return Effect.succeed(path)
    return new EmbeddedError({ message: `the package ${packageName} in ${folder} has no program ${program}` })
  })

/** One folder for each release and processor, since a home folder may be shared between machines. */
const cacheFolder = (): string => {
  const release = existsSync("/etc/os-release") ? readFileSync("/etc/os-release", "utf8") : ""
  const field = (name: string) => new RegExp(`^${name}="?([\\w.-]+)`, "m").exec(release)?.[1] ?? "unknown"
  const cache = process.env.XDG_CACHE_HOME || join(homedir(), ".cache")
  return join(cache, "millrace", `${field("ID")}-${field("VERSION_ID")}-${process.arch}`)
}

const unpack = async (packageName: string, folder: string): Promise<void> => {
  await mkdir(dirname(folder), { recursive: true })
  const staging = await mkdtemp(`${folder}.partial-`)
  const aptFolder = await mkdtemp(join(tmpdir(), "millrace-apt-"))
  try {
    for (const archive of await download(packageName, aptFolder)) {
      await outputOf("dpkg", "--extract", archive, join(staging, "root"))
    }
    await writeLaunchers(staging)
    // The folder appears whole or not at all. Of concurrent callers, the first one wins.
    await rename(staging, folder).catch((error) => {
      if (!existsSync(folder)) throw error
    })
  } finally {
    await Promise.all([staging, aptFolder].map((path) => rm(path, { recursive: true, force: true })))
  }
}

/** Downloads the package and those of its dependencies that are not installed, with apt's state kept in `folder`. */
const download = async (packageName: string, folder: string): Promise<Array<string>> => {
  const archives = join(folder, "archives")
  // Started by root, apt downloads as a user of its own.
  await chmod(folder, 0o755)
  await mkdir(join(folder, "lists", "partial"), { recursive: true })
  await mkdir(join(archives, "partial"), { recursive: true })
  const configFile = join(folder, "apt.conf")
  const config = [
    `Dir::State::Lists "${join(folder, "lists")}";`,
    `Dir::Cache "${folder}";`,
    `Dir::Cache::Archives "${archives}";`,
    `Debug::NoLocking "true";`,
    // The machine's hooks act on the machine's own lists.
    ...["Pre-Invoke", "Post-Invoke", "Post-Invoke-Success"].map((hook) => `#clear APT::Update::${hook};`)
  ]
  await writeFile(configFile, `${config.join("\n")}\n`)
  const apt = (...args: Array<string>) => outputOf("apt-get", "--config-file", configFile, "-qq", ...args)
  // One broken third-party source fails the update, though the list that we need has come.
  const updateFailure = await apt("update").then(
    () => "",
    (error: Error) => error.message
  )
  await apt("install", "--download-only", "--reinstall", "--no-install-recommends", packageName).catch((error) => {
    throw new Error(`${updateFailure}${error.message}`.trim())
  })
  return (await readdir(archives)).filter((name) => name.endsWith(".deb")).map((name) => join(archives, name))
}

/** Gives each program a script in bin/ that runs it with the unpacked libraries, so that callers need only a path. */
const writeLaunchers = async (folder: string): Promise<void> => {
  const list = (path: string) => readdir(join(folder, "root", path)).catch((): Array<string> => [])
  const libraries: Array<string> = []
  for (const path of ["usr/lib", "lib"]) {
    const multiarch = (await list(path)).filter((name) => name.includes("-linux-"))
    libraries.push(`$root/${path}`, ...multiarch.map((name) => `$root/${path}/${name}`))
    // Chromium needs PulseAudio, which looks for a library of its own by an absolute path.
    for (const name of multiarch) {
      if ((await list(`${path}/${name}`)).includes("pulseaudio")) libraries.push(`$root/${path}/${name}/pulseaudio`)
    }
  }
  await mkdir(join(folder, "bin"))
  // PostgreSQL's and Chromium's real programs come last, to replace wrappers in usr/bin that work only when installed.
  const versioned = (await list("usr/lib/postgresql")).map((version) => `usr/lib/postgresql/${version}/bin`)
  for (const path of ["usr/bin", "usr/sbin", "bin", "sbin", "usr/lib/chromium", ...versioned]) {
    for (const name of await list(path)) {
      const script = [
        "#!/bin/sh",
        `root="\${0%/*}/../root"`,
        `LD_LIBRARY_PATH="${libraries.join(":")}" exec "$root/${path}/${name}" "$@"`
      ]
      await writeFile(join(folder, "bin", name), `${script.join("\n")}\n`, { mode: 0o755 })
    }
  }
}
