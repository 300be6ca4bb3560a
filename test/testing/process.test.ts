import { execFile } from "node:child_process"
import { chmodSync, mkdirSync, readdirSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { promisify } from "node:util"
import { expect, test } from "vitest"
import { project } from "../support/cli.ts"
import { until } from "../support/wait.ts"

const run = promisify(execFile)

test("the manual's example passes under node:test, ends by itself and leaves no server", async () => {
  const manual = readFileSync(new URL("../../docs/reference/testing.md", import.meta.url), "utf8")
  const cwd = project({ "example.test.mjs": /```js\n(.*?)```/s.exec(manual)[1] })
  const TMPDIR = join(cwd, "tmp")
  mkdirSync(TMPDIR)
  // Under root, the server runs as another user.
  chmodSync(cwd, 0o755)
  const options = { cwd, env: { ...process.env, TMPDIR }, timeout: 100_000 }
  const { stdout } = await run(process.execPath, ["--test-reporter=tap", "example.test.mjs"], options)
  expect(stdout).toContain("# pass 2")
  // The guardian removes the folder only once the server has stopped.
  await until(() => readdirSync(TMPDIR).length === 0)
})

test("without drizzle-kit, the message says how to install it", async () => {
  const ddl = new URL("../../dist/migration/ddl.js", import.meta.url)
  const cwd = project({
    // Resolves it from the project, where it is not installed.
    "hook.mjs": `export const resolve = (name, context, next) =>
      next(name, name.startsWith("drizzle-kit") ? { ...context, parentURL: import.meta.url } : context)`,
    "main.mjs": `import { register } from "node:module"
      import * as Effect from "effect/Effect"
      import { modelStatements } from "${ddl}"
      register("./hook.mjs", import.meta.url)
      console.log((await Effect.runPromise(Effect.flip(modelStatements({ any: {} })))).message)`
  })
  const { stdout } = await run(process.execPath, ["main.mjs"], { cwd })
  expect(stdout).toContain("Run: npm install --save-dev drizzle-kit")
})
