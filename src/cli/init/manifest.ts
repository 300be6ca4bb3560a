import { readFileSync } from "node:fs"
import { basename } from "node:path"
import { toUtf8 } from "../../config/encoding.ts"
import { slugOf } from "./names.ts"

type Entries = Readonly<Record<string, string>>

/** What `init` reads or writes of a package.json or a lock file. */
export interface Manifest {
  readonly name?: string
  readonly engines?: Entries
  readonly scripts?: Entries
  readonly dependencies?: Entries
  readonly devDependencies?: Entries
  readonly peerDependencies?: Entries
  readonly peerDependenciesMeta?: Readonly<Record<string, { readonly optional?: boolean }>>
  readonly packages?: Readonly<Record<string, { readonly resolved?: string }>>
}

/** Undefined if the file is missing or is no JSON. */
export const readManifest = (path: string | URL): Manifest | undefined => {
  try {
    return Object(JSON.parse(toUtf8(readFileSync(path)).toString()))
  } catch {
    return undefined
  }
}

/** The range at which a manifest depends on a package, in whichever section. */
export const rangeIn = (manifest: Manifest | undefined, name: string): string | undefined =>
  manifest?.peerDependencies?.[name] ?? manifest?.dependencies?.[name] ?? manifest?.devDependencies?.[name]

const tools = ["@types/node", "drizzle-kit", "typescript", "vitest"]

/** The package.json of a project in `directory`. Every range is Millrace's own, so that none can drift. */
export const projectManifest = (directory: string, millrace: string): Manifest => {
  const own = readManifest(new URL("../../../package.json", import.meta.url))
  const peers = Object.keys(own?.peerDependencies ?? {}).filter((name) => !own?.peerDependenciesMeta?.[name]?.optional)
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
    engines: { ...own?.engines },
    scripts: { dev: "millrace dev", start: "millrace run", test: "vitest run", typecheck: "tsc" },
    dependencies: ranges(["millrace", ...peers]),
    devDependencies: ranges(tools)
  }
  return manifest
}
