// Makes a fresh clone ready to run: dependencies, dist/ and both servers, and with --tests PgBouncer and Chromium. It
// needs only Node and npm, and writes only to standard error, so that the output of the next command can be piped.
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
const { locatePostgres } = await import("../dist/embedded/postgres-programs.js")
for (const program of [locateRedisServer, locatePostgres]) {
  await Effect.runPromise(program).catch((error) => fail(error.message))
}

if (process.argv.includes("--tests")) {
  const { createJiti } = await import("jiti")
  const jiti = createJiti(import.meta.url)
  const { locatePgBouncer } = await jiti.import("../test/support/pgbouncer.ts")
  const { locateChromium } = await jiti.import("../test/support/browser.ts")
  // The other tests can run without them.
  const locate = (program) => Effect.runPromise(program).catch((error) => console.error(error.message))
  await Promise.all([locatePgBouncer, locateChromium].map(locate))
}
