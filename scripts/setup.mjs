// Makes a fresh clone ready to run: dependencies, dist/ and Redis, and with --tests PgBouncer and Chromium. It needs only
// Node and npm, and writes only to standard error, so that the output of the command that follows can be piped.
import { existsSync } from "node:fs"
import { join } from "node:path"
import { install, matchesLockFile } from "./install.mjs"
import { fail, root, run } from "./run.mjs"

const [major, minor] = process.versions.node.split(".").map(Number)
if (major < 20 || (major === 20 && minor < 19)) fail(`Millrace needs Node 20.19 or later; this is ${process.version}.`)

if (!matchesLockFile()) install()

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
