import { isUtf8 } from "node:buffer"
import { readFileSync } from "node:fs"
import { basename } from "node:path"
import { fileURLToPath } from "node:url"
import * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"
import * as Record from "effect/Record"
import * as Struct from "effect/Struct"
import { toUtf8 } from "../../config/encoding.ts"
import { explainFileError } from "../../config/file-error.ts"
import { lineEndOf } from "./changes.ts"
import { slugOf } from "./names.ts"
import { NotInitialized } from "./refusal.ts"

type Entries = Readonly<Record<string, string>>

/** What `init` reads or writes of a package.json or a lock file. */
export interface Manifest {
  readonly name?: string
  readonly private?: boolean
  readonly files?: ReadonlyArray<string>
  readonly engines?: Entries
  readonly scripts?: Entries
  readonly dependencies?: Entries
  readonly devDependencies?: Entries
  readonly optionalDependencies?: Entries
  readonly peerDependencies?: Entries
  readonly peerDependenciesMeta?: Readonly<Record<string, { readonly optional?: boolean }>>
  readonly packages?: Readonly<Record<string, { readonly resolved?: string }>>
}

const rangeSections = ["dependencies", "optionalDependencies", "devDependencies", "peerDependencies"] as const

/** Throws `NotInitialized` unless the file is one that npm could use. */
export const openManifest = (path: string): Manifest => {
  const refuse = (problem: string) => new NotInitialized({ message: `${path} ${problem}. Correct it first` })
  let manifest: unknown
  try {
    const bytes = toUtf8(readFileSync(path))
    if (!isUtf8(bytes)) throw new Error("it is not UTF-8")
    manifest = JSON.parse(bytes.toString())
  } catch (error) {
    throw refuse(`${error instanceof SyntaxError ? "is not JSON" : "cannot be read"}: ${explainFileError(error)}`)
  }
  if (!Predicate.isRecord(manifest)) throw refuse("is not a JSON object")
  for (const section of ["scripts", ...rangeSections]) {
    const entries = manifest[section] ?? {}
    if (!Predicate.isRecord(entries) || !Object.values(entries).every(Predicate.isString))
      throw refuse(`has a "${section}" that is not an object of strings`)
  }
  return manifest
}

/** Undefined if the file is missing or is no manifest. */
export const readManifest = (path: string): Manifest | undefined =>
  Option.getOrUndefined(Option.liftThrowable(openManifest)(path))

/** The range at which a manifest depends on a package, in whichever section. */
export const rangeIn = (manifest: Manifest | undefined, name: string): string | undefined =>
  rangeSections.map((section) => manifest?.[section]?.[name]).find((range) => range !== undefined)

type NewManifest = Manifest & { readonly name: string }

// Left to Vitest, Vite comes after drizzle-kit's older esbuild, and npm 11 writes a lock file that npm 10's `ci` refuses.
const tools = ["@types/node", "drizzle-kit", "typescript", "vite", "vitest"]

/** The package.json of a project in `directory`. Every range is Millrace's own, so that none can drift. */
export const projectManifest = (directory: string, millrace: string): NewManifest => {
  const own = openManifest(fileURLToPath(new URL("../../../package.json", import.meta.url)))
  const peers = Object.keys(own.peerDependencies ?? {}).filter((name) => !own.peerDependenciesMeta?.[name]?.optional)
  const ranges = (names: ReadonlyArray<string>): Entries =>
    Object.fromEntries(
      names.toSorted().map((name) => {
        const range = name === "millrace" ? millrace : rangeIn(own, name)
        if (range === undefined) throw new Error(`Millrace's package.json gives no version of ${name}`)
        return [name, range]
      })
    )
  const name = slugOf(basename(directory))
  const manifest = {
    // npm would take a project with the name of a dependency for that dependency.
    name: ["", "millrace", ...peers, ...tools].includes(name) ? "millrace-project" : name,
    private: true,
    type: "module",
    engines: { ...own.engines },
    scripts: { dev: "millrace dev", start: "millrace run", test: "vitest run", typecheck: "tsc" },
    dependencies: ranges(["millrace", ...peers]),
    devDependencies: ranges(tools)
  }
  return manifest
}

/** Their package.json, with what only ours has. Its `type` stays, since handlers load under either. */
export const completeManifest = (theirs: Manifest, ours: NewManifest): Manifest => {
  const needed = ours.dependencies ?? {}
  const isNeeded = (_: string, name: string) => Object.hasOwn(needed, name)
  const lacked = (entries: Entries = {}) => Record.filter(entries, (_, name) => rangeIn(theirs, name) === undefined)
  // `npm ci --omit=dev` must install all that runs, so that moves to `dependencies`, at their range.
  const moved = Record.filter({ ...theirs.devDependencies, ...theirs.optionalDependencies }, isNeeded)
  const unmoved = (entries: Entries = {}) => Record.filter(entries, (range, name) => !isNeeded(range, name))
  // `npm init` writes a test script that only fails.
  const scripts = Record.filter(
    theirs.scripts ?? {},
    (script, name) => name !== "test" || !script.includes("no test specified")
  )
  return {
    // Without a name, npm puts that of the folder in the lock file.
    ...(theirs.name === undefined && { name: ours.name, private: true }),
    ...theirs,
    scripts: { ...theirs.scripts, ...ours.scripts, ...scripts },
    dependencies: sorted({ ...lacked(needed), ...moved, ...theirs.dependencies, ...Struct.pick(needed, "millrace") }),
    devDependencies: sorted({ ...lacked(ours.devDependencies), ...unmoved(theirs.devDependencies) }),
    ...(theirs.optionalDependencies && { optionalDependencies: unmoved(theirs.optionalDependencies) })
  }
}

/** As npm sorts them at the next install. */
const sorted = (entries: Entries): Entries =>
  Object.fromEntries(Object.entries(entries).toSorted(([a], [b]) => a.localeCompare(b, "en")))

/** The text of a package.json, with the indentation and the line ends of `like`. */
export const formatManifest = (manifest: Manifest, like: string = "\n"): string => {
  const indent = /^[ \t]+(?=")/m.exec(like)?.[0] ?? "  "
  return `${JSON.stringify(manifest, null, indent)}\n`.replaceAll("\n", lineEndOf(like))
}
