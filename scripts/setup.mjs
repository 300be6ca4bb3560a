// Makes a fresh clone ready to run: dependencies, dist/ and Redis, and with --tests PgBouncer and Chromium. It needs only
// Node and npm, and writes only to standard error, so that the output of the command that follows can be piped.
import { existsSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { root, run } from "./run.mjs"

const fail = (message) => {
  console.error(message)
  process.exit(1)
}

const readJson = (...path) => JSON.parse(readFileSync(join(root, ...path), "utf8"))

const isInstalled = () =>
  // npm writes this file last, so an interrupted install lacks it.
  existsSync(join(root, "node_modules", ".package-lock.json")) &&
  Object.entries(readJson("package-lock.json").packages).every(([path, { version, optional }]) => {
    if (path === "") return true
    // Most optional packages are for other platforms.
    if (!existsSync(join(root, path, "package.json"))) return optional === true
    return readJson(path, "package.json").version === version
  })

const [major, minor] = process.versions.node.split(".").map(Number)
if (major < 20 || (major === 20 && minor < 19)) fail(`Millrace needs Node 20.19 or later; this is ${process.version}.`)

if (!isInstalled()) {
  console.error("Installing the dependencies...")
  const args = ["ci", "--include=dev", "--include=optional", "--include=peer", "--no-audit", "--no-fund"]
  if (!run("npm", args, { stdout: process.stderr })) fail("Could not install the dependencies: see npm's error above.")
}

if (!existsSync(join(root, "dist"))) console.error("Building...")
if (!run(process.execPath, ["scripts/build.mjs"])) fail("Could not build: see the compiler's errors above.")

const Effect = await import("effect/Effect")
const { locateRedisServer } = await import("../dist/embedded/redis-programs.js")
// Only a download takes this long.
const notice = setTimeout(() => console.error("Getting Redis..."), 1000)
await Effect.runPromise(locateRedisServer).catch((error) => fail(error.message))
clearTimeout(notice)

if (process.argv.includes("--tests")) {
  const { createJiti } = await import("jiti")
  const jiti = createJiti(import.meta.url)
  const { locatePgBouncer } = await jiti.import("../test/support/pgbouncer.ts")
  const { locateChromium } = await jiti.import("../test/support/browser.ts")
  const notice = setTimeout(() => console.error("Getting PgBouncer and Chromium..."), 1000)
  // The other tests can run without them.
  const locate = (program) => Effect.runPromise(program).catch((error) => console.error(error.message))
  await Promise.all([locatePgBouncer, locateChromium].map(locate))
  clearTimeout(notice)
}
