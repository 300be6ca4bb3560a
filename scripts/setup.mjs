// Makes a fresh clone ready to run: dependencies, dist/ and both servers, and with --tests PgBouncer, Chromium and
// GLib. It needs only Node and npm, and writes only to standard error, so that the next command's output can be piped.
import { existsSync } from "node:fs"
import { join } from "node:path"
import { install, matchesLockFile } from "./install.mjs"
import { fail, root, start } from "./run.mjs"

const [major, minor] = process.versions.node.split(".").map(Number)
if (major < 20 || (major === 20 && minor < 19)) fail(`Millrace needs Node 20.19 or later; this is ${process.version}.`)

if (!matchesLockFile()) install()

const build = async () => {
  if (!existsSync(join(root, "dist"))) console.error("Building...")
  const { passed, output } = await start(process.execPath, ["scripts/build.mjs"], { quiet: true })
  process.stderr.write(output)
  return passed
}

/** From the source, so that a first download need not wait for the build. Gives the errors that end the set-up. */
const locatePrograms = async () => {
  const Effect = await import("effect/Effect")
  const jiti = (await import("jiti")).createJiti(import.meta.url)
  const locate = async (file, name) => Effect.runPromise((await jiti.import(file))[name])
  const needed = [
    locate("../src/embedded/redis-programs.ts", "locateRedisServer"),
    locate("../src/embedded/postgres-programs.ts", "locatePostgres")
  ]
  const forTests = process.argv.includes("--tests")
    ? [
        locate("../test/support/pgbouncer.ts", "locatePgBouncer"),
        locate("../test/support/browser.ts", "locateChromium"),
        locate("../test/support/glib.ts", "locateGLib")
      ]
    : []
  // The other tests can run without these.
  const optional = forTests.map((program) => program.catch((error) => console.error(error.message)))
  return (await Promise.allSettled([...needed, ...optional])).flatMap(({ reason }) => reason?.message ?? [])
}

const [isBuilt, errors] = await Promise.all([build(), locatePrograms()])
if (!isBuilt) fail("Could not build: see the compiler's errors above.")
if (errors.length > 0) fail(errors.join("\n"))
