import { existsSync, realpathSync, statSync } from "node:fs"
import { homedir } from "node:os"
import { basename, dirname, join, relative, resolve, sep } from "node:path"
import { fileURLToPath } from "node:url"
import { version } from "../version.ts"
import { rangeIn, readManifest } from "./manifest.ts"
import { NotInitialized } from "./refusal.ts"

/** Where a project gets Millrace. All but the first kind are packed into the project. */
export type Origin =
  /** A spec that works wherever the project goes. */
  | { readonly kind: "portable"; readonly spec: string }
  /** Of a Git repository or a tarball. */
  | { readonly kind: "url"; readonly spec: string }
  /** A checkout has yet to be built, while an installation has its dist/. */
  | { readonly kind: "tarball" | "checkout" | "installation"; readonly path: string }

export const askForSpec: string = "Name its tarball, folder, git URL or version, as in: --millrace ./millrace.tgz"

const ownFolder = realpathSync(fileURLToPath(new URL("../../..", import.meta.url)))

const isPath = (spec: string): boolean =>
  /^(file:|link:|\.|\/|~\/)/.test(spec) || /^[^:]+\.(tgz|tar|tar\.gz)$/.test(spec)

/** A version, range or tag, or what a workspace or another name in a registry stands for. */
const isPortable = (spec: string): boolean =>
  /^(npm|workspace|catalog):/.test(spec) || !(isPath(spec) || /[:/]/.test(spec))

const originAt = (path: string): Origin => {
  const real = realpathSync(path)
  if (!statSync(real).isDirectory()) return { kind: "tarball", path: real }
  return { kind: real !== ownFolder && existsSync(join(real, "src")) ? "checkout" : "installation", path: real }
}

/** The places that a path in a spec may mean. npm escapes some of its characters in some of its files. */
const pathsOf = (spec: string, base: string): ReadonlyArray<string> => {
  const written = spec.replace(/^(file|link):(\/\/(?=\/))?/, "").replace(/^~(?=\/)/, homedir())
  const unescaped = written.replace(/(%[\da-f]{2})+/gi, (hex) => Buffer.from(hex.replaceAll("%", ""), "hex").toString())
  return [written, unescaped].map((it) => resolve(base, it))
}

/** An npm spec, in which a path is relative to `base`. Throws `NotInitialized` if that path leads nowhere. */
export const parseOrigin = (given: string, base: string): Origin => {
  const spec = given.trim().replace(/^millrace@/, "")
  if (spec === "") throw new NotInitialized({ message: `--millrace is empty. ${askForSpec}` })
  if (!isPath(spec) && !existsSync(join(base, spec, "package.json")))
    return { kind: isPortable(spec) ? "portable" : "url", spec }
  const paths = pathsOf(spec, base)
  const path = paths.find((it) => existsSync(it))
  if (path !== undefined) return originAt(path)
  throw new NotInitialized({
    message: `The project would get Millrace from ${paths[0]}, which does not exist. ${askForSpec}`
  })
}

/** The Millrace that the project in `directory` has by this spec. Undefined if it has none, or that one is gone. */
export const declaredOrigin = (directory: string, spec: string | undefined): Origin | undefined => {
  if (spec === undefined) return undefined
  const path = isPath(spec) ? pathsOf(spec, directory).find((it) => existsSync(it)) : undefined
  const isVendored = path !== undefined && /^file:(\.\/)?vendor\/millrace-[^/]*\.tgz$/.test(spec)
  if (isVendored || isPortable(spec)) return { kind: "portable", spec }
  // What is installed is what the user has tried, and it needs no network.
  const installed = join(directory, "node_modules", "millrace")
  if (existsSync(join(installed, "package.json"))) return originAt(installed)
  return isPath(spec) && path === undefined ? undefined : parseOrigin(spec, directory)
}

/** The origin for the Millrace in `folder`: its registry if it came from one, and otherwise that folder itself. */
export const findOrigin = (folder: string = ownFolder): Origin => {
  const path = realpathSync(folder)
  const spec = recordedSpec(path)
  const isFromRegistry = spec !== undefined && isPortable(spec) && !/^(workspace|catalog):/.test(spec)
  return isFromRegistry ? { kind: "portable", spec } : { kind: "installation", path }
}

/** What was recorded as Millrace was installed. There is nothing for a checkout or a global install. */
const recordedSpec = (installed: string): string | undefined => {
  if (basename(dirname(installed)) !== "node_modules") return undefined
  for (let modules = dirname(installed); modules !== dirname(modules); modules = dirname(modules)) {
    const spec = basename(modules) === "node_modules" ? specIn(dirname(modules), installed) : undefined
    if (spec !== undefined) return spec
  }
  return undefined
}

/** `host` is a project, or the folder that npx made in its cache. */
const specIn = (host: string, installed: string): string | undefined => {
  const place = relative(host, installed).replaceAll(sep, "/")
  const [locked] = ["node_modules/.package-lock.json", "package-lock.json"].flatMap(
    (file) => readManifest(join(host, file))?.packages?.[place] ?? []
  )
  const declared = rangeIn(readManifest(join(host, "package.json")), basename(installed))
  // The lock file knows what `--no-save` installed. For a registry it has a URL of that host, or none.
  const resolved = locked?.resolved
  if (resolved !== undefined && !/^https?:.*\/-\/[^/]+\.tgz$/.test(resolved)) return resolved
  if (declared !== undefined && /[:/]|\.tgz$/.test(declared)) return declared
  return (locked ?? declared) === undefined ? undefined : `^${version}`
}
