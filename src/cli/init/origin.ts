import { existsSync, realpathSync, statSync } from "node:fs"
import { homedir } from "node:os"
import { basename, dirname, join, relative, resolve, sep } from "node:path"
import { fileURLToPath } from "node:url"
import { version } from "../version.ts"
import { rangeIn, readManifest } from "./manifest.ts"
import { NotInitialized } from "./refusal.ts"

/** Where npm gets Millrace: a tarball or a folder on this machine, or else any other spec. */
export type Origin = { readonly path: string; readonly isFolder: boolean } | { readonly spec: string }

const askForSpec = "Name its tarball, folder, git URL or version, as in: --millrace ./millrace.tgz"

/** An npm spec, in which a path is relative to `base`. Throws `NotInitialized` if that path leads nowhere. */
export const parseOrigin = (given: string, base: string): Origin => {
  const spec = given.trim().replace(/^millrace@/, "")
  if (spec === "") throw new NotInitialized({ message: `--millrace is empty. ${askForSpec}` })
  const isPath = /^(file:|link:|\.|\/|~\/)/.test(spec) || /^[^:]+\.(tgz|tar|tar\.gz)$/.test(spec)
  if (!isPath && !existsSync(join(base, spec, "package.json"))) return { spec }
  const written = spec.replace(/^(file|link):(\/\/(?=\/))?/, "").replace(/^~(?=\/)/, homedir())
  // npm escapes some characters of a path in some of its files.
  const unescaped = written.replace(/(%[\da-f]{2})+/gi, (hex) => Buffer.from(hex.replaceAll("%", ""), "hex").toString())
  const path = [written, unescaped].map((it) => resolve(base, it)).find((it) => existsSync(it))
  if (path !== undefined) return { path: realpathSync(path), isFolder: statSync(path).isDirectory() }
  throw new NotInitialized({
    message: `The project would get Millrace from ${resolve(base, written)}, which does not exist. ${askForSpec}`
  })
}

const ownFolder = fileURLToPath(new URL("../../..", import.meta.url))

/** Where the Millrace in `folder` came from, by what was recorded as it was installed. Throws `NotInitialized`. */
export const findOrigin = (folder: string = ownFolder): Origin => {
  const installed = realpathSync(folder)
  // A checkout, whether it is run directly or through a link.
  if (basename(dirname(installed)) !== "node_modules") return { path: installed, isFolder: true }
  for (let modules = dirname(installed); modules !== dirname(modules); modules = dirname(modules)) {
    const spec = basename(modules) === "node_modules" ? recordedSpec(dirname(modules), installed) : undefined
    if (spec !== undefined) return parseOrigin(spec, dirname(modules))
  }
  throw new NotInitialized({
    message: `Cannot tell where the Millrace in ${installed} came from: npm keeps no record of a global install. ${askForSpec}`
  })
}

/** `host` is a project, or the folder that npx made in its cache. */
const recordedSpec = (host: string, installed: string): string | undefined => {
  const place = relative(host, installed).replaceAll(sep, "/")
  const [locked] = ["node_modules/.package-lock.json", "package-lock.json"].flatMap(
    (file) => readManifest(join(host, file))?.packages?.[place] ?? []
  )
  const declared = rangeIn(readManifest(join(host, "package.json")), basename(installed))
  // The lock file knows the commit, and what `--no-save` installed. For a registry it has a URL of that host, or none.
  const resolved = locked?.resolved
  if (resolved !== undefined && !/^https?:.*\/-\/[^/]+\.tgz$/.test(resolved)) return resolved
  if (declared !== undefined && /[:/]|\.tgz$/.test(declared)) return declared
  return (locked ?? declared) === undefined ? undefined : `^${version}`
}

/** The origin as the package.json in `directory`, which has no links in its path, states it. */
export const specFrom = (directory: string, origin: Origin): string =>
  "spec" in origin ? origin.spec : `file:${relative(directory, origin.path).replaceAll(sep, "/") || "."}`
