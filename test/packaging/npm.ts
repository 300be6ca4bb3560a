import { execFile } from "node:child_process"
import { readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { promisify } from "node:util"

export const readJson = (...path: Array<string>) => JSON.parse(readFileSync(join(...path), "utf8"))

/** Runs npm and gives its output. What the checkout has installed is in npm's cache, so it needs no network. */
export const npm = async (cwd: string, ...args: Array<string>): Promise<string> => {
  const flags = ["--prefer-offline", "--no-audit", "--no-fund", "--no-update-notifier", "--no-color"]
  // A Vitest that npm starts must not take itself for one of our workers.
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("VITEST")))
  const { stdout } = await promisify(execFile)("npm", [...args, ...flags], { cwd, env }).catch((error) => {
    throw new Error(`${error.message}\n${error.stdout}`)
  })
  return stdout
}

/**
 * Gives a project the checkout's lock file, so that no new release can change a test's result. npm drops from it
 * whatever the project and the packed Millrace do not ask for.
 */
export const pinVersions = (project: string) => {
  const { packages, lockfileVersion } = readJson("package-lock.json")
  const { version, bin, dependencies, peerDependencies, peerDependenciesMeta } = readJson("package.json")
  const resolved = readJson(project, "package.json").dependencies.millrace
  const millrace = { version, resolved, bin, dependencies, peerDependencies, peerDependenciesMeta }
  const lock = { lockfileVersion, packages: { ...packages, "": {}, "node_modules/millrace": millrace } }
  writeFileSync(join(project, "package-lock.json"), JSON.stringify(lock))
}

/** Packs the checkout without its build, which would change dist/ under the other tests. */
export const pack = async (...flags: Array<string>): Promise<{ filename: string; files: Array<{ path: string }> }> =>
  JSON.parse(await npm(".", "pack", "--json", "--ignore-scripts", "--no-foreground-scripts", ...flags))[0]
