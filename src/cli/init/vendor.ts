import { execFile } from "node:child_process"
import { createHash } from "node:crypto"
import { copyFileSync, cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { promisify } from "node:util"
import { explainFileError } from "../../config/file-error.ts"
import { formatManifest, openManifest } from "./manifest.ts"
import { askForSpec, type Origin } from "./origin.ts"
import { NotInitialized } from "./refusal.ts"

/** How a project depends on Millrace. */
export interface Dependency {
  readonly spec: string
  /** The file that `spec` names, by its path in the project, if that has yet to be written. */
  readonly tarball?: { readonly path: string; readonly bytes: Buffer }
}

type Packable = Exclude<Origin, { readonly kind: "portable" }>

/** What `npm pack --json` says of a package. */
interface Packed {
  readonly filename: string
  readonly version: string
  readonly files: ReadonlyArray<{ readonly path: string }>
}

/**
 * Packs Millrace for the project's vendor/, so that an install needs no path outside the project, and no Git, login or
 * compiler. Throws `NotInitialized`.
 */
export const vendor = async (origin: Origin): Promise<Dependency> => {
  if (origin.kind === "portable") return { spec: origin.spec }
  let scratch: string | undefined
  try {
    scratch = mkdtempSync(join(tmpdir(), "millrace-init-"))
    const { filename, version, files } = await pack(origin, scratch)
    if (!files.some(({ path }) => path === "dist/cli/main.js"))
      throw new Error("it is not Millrace, or npm's ignore-scripts kept it from being built")
    const bytes = readFileSync(join(scratch, filename))
    // npm would take another build under the same name for the one in its lock file.
    const path = `vendor/millrace-${version}-${createHash("sha256").update(bytes).digest("hex").slice(0, 8)}.tgz`
    return { spec: `file:${path}`, tarball: { path, bytes } }
  } catch (error) {
    const source = origin.kind === "url" ? "its URL" : origin.path
    throw new NotInitialized({
      message: `Cannot pack Millrace from ${source}: ${explainFileError(error)}. ${askForSpec}`
    })
  } finally {
    if (scratch !== undefined) rmSync(scratch, { recursive: true, force: true })
  }
}

const pack = (origin: Packable, scratch: string): Promise<Packed> => {
  const destination = `--pack-destination=${scratch}`
  if (origin.kind === "url" || origin.kind === "checkout") {
    console.error("Packing Millrace. If it has to be built, that takes a minute or more.")
    return origin.kind === "url"
      ? npmPack(scratch, [destination, "--", origin.spec])
      : npmPack(origin.path, [destination])
  }
  // A copy has a name in which npm takes no `#` or `%` for part of a URL.
  const copy = origin.kind === "tarball" ? "./given.tgz" : "./package"
  if (origin.kind === "tarball") copyFileSync(origin.path, join(scratch, copy))
  else copyInstallation(origin.path, join(scratch, copy))
  return npmPack(scratch, [destination, `--cache=${join(scratch, "cache")}`, copy])
}

/** Without the scripts: an installation lacks their files, and npm 10 runs `prepare` even with --ignore-scripts. */
const copyInstallation = (from: string, to: string): void => {
  const { scripts: _, ...manifest } = openManifest(join(from, "package.json"))
  mkdirSync(to)
  for (const name of ["README.md", "LICENSE", ...(manifest.files ?? [])]) {
    if (existsSync(join(from, name))) cpSync(join(from, name), join(to, name), { recursive: true, dereference: true })
  }
  writeFileSync(join(to, "package.json"), formatManifest(manifest))
}

const npmPack = async (cwd: string, args: ReadonlyArray<string>): Promise<Packed> => {
  const flags = ["pack", "--json", "--no-dry-run", "--no-foreground-scripts", "--no-update-notifier", ...args]
  // The npm behind `npx` is a script, which starts without a shell on any system.
  const script = process.env.npm_execpath
  const [program, ...first] = script?.endsWith("npm-cli.js") ? [process.execPath, script] : ["npm"]
  const { stdout } = await promisify(execFile)(program, [...first, ...flags], { cwd, maxBuffer: 2 ** 26 }).catch(
    (error) => Promise.reject(new Error(explainNpmFailure(error)))
  )
  const [packed] = Object.values<Packed>(JSON.parse(stdout))
  if (packed === undefined) throw new Error("npm packed nothing")
  return packed
}

const explainNpmFailure = ({ code, stderr = "" }: { readonly code?: unknown; readonly stderr?: string }): string => {
  if (code === "ENOENT") return "npm is not on the PATH"
  const lines = [...stderr.matchAll(/^npm (?:error|ERR!) (?!code |A complete log)(.*\w.*)/gm)].map(([, line]) => line)
  return `npm failed: ${lines.slice(0, 8).join("; ").replace(/\.$/, "") || `exit code ${code}`}`
}
