import { existsSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { fail, root, run } from "./run.mjs"

const readJson = (...path) => JSON.parse(readFileSync(join(root, ...path), "utf8"))

/** Whether npm has finished some install here. It writes this file last, so an interrupted one lacks it. */
export const hasInstall = () => existsSync(join(root, "node_modules", ".package-lock.json"))

/** Whether node_modules holds what the lock file lists. */
export const matchesLockFile = () =>
  hasInstall() &&
  Object.entries(readJson("package-lock.json").packages).every(([path, { version, optional }]) => {
    if (path === "") return true
    // Most optional packages are for other platforms.
    if (!existsSync(join(root, path, "package.json"))) return optional === true
    return readJson(path, "package.json").version === version
  })

/** Installs what the lock file lists, development tools included. */
export const install = () => {
  console.error("Installing the dependencies...")
  const args = [
    ...["ci", "--include=dev", "--include=optional", "--include=peer", "--no-audit", "--no-fund"],
    // No dependency needs its install script, and our own `prepare` would build before the caller does.
    "--ignore-scripts",
    // The flags of the npm that started us, as in `npm pack --dry-run`, reach this one through the environment.
    ...["--no-dry-run", "--no-global", `--prefix=${root}`]
  ]
  if (!run("npm", args, { stdout: process.stderr })) fail("Could not install the dependencies: see npm's error above.")
}
