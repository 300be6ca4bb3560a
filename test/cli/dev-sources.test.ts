import { mkdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs"
import { dirname, join, relative } from "node:path"
import { Effect, Option, TestClock, TestContext } from "effect"
import { expect, test } from "vitest"
import { watchSources } from "../../src/cli/dev/sources.ts"
import { Watch } from "../../src/cli/dev/watch.ts"
import { project } from "../support/cli.ts"

const setUp = () => {
  const directory = project({
    "package.json": JSON.stringify({ imports: { "#own": "./own.ts" } }),
    "h/index.ts": `
      import { Tx } from "millrace"
      import "installed"
      import type { A } from './a.js'
      export * from "../b"
      import data from "./data.json" with { type: "json" }
      import { own } from "#own"
      import linked from "linked"
      // import "./unused.ts"
      const lazy = () => import(\`./lazy.mjs\`), old = require("./old.cjs"), later = import("./missing")
      syntax error (`,
    "h/a.ts": 'import "./index.ts"',
    "b/index.ts": "",
    "h/data.json": "{}",
    "own.ts": "",
    "h/unused.ts": "",
    "h/lazy.mjs": "",
    "h/old.cjs": "",
    "node_modules/installed/index.js": "",
    "packages/linked/index.js": ""
  })
  symlinkSync(join(directory, "packages/linked"), join(directory, "node_modules/linked"))
  const watch = new Watch()
  const files = watchSources({ directory, queues: [{ handler: "h" }] }, watch)
  const changed = Effect.gen(function* () {
    const fiber = yield* Effect.fork(Effect.timeoutOption(watch.changed, "1 second"))
    yield* TestClock.adjust("1 second")
    return Option.getOrUndefined(Option.map(yield* fiber, (path) => relative(directory, path)))
  }).pipe(Effect.provide(TestContext.TestContext))
  return { directory, files: files.map((it) => relative(directory, it)), changed: () => Effect.runPromise(changed) }
}

test("every way to import a file of the user's own is followed, and no installed package", () => {
  expect(setUp().files).toEqual([
    ...["h/index.ts", "h/a.ts", "b/index.ts", "h/data.json", "own.ts", "packages/linked/index.js"],
    ...["h/lazy.mjs", "h/old.cjs"]
  ])
})

test.for([
  ["h/a.ts", "h/a.ts"],
  ["h/missing.ts", "h/missing.ts"],
  ["h/migrations/1.sql", "h/migrations"],
  ["node_modules/.package-lock.json", "node_modules/.package-lock.json"],
  ["h/migrations/.1.sql.swp", undefined],
  ["h/unused.ts", undefined],
  ["h/index.test.ts", undefined]
])("writing %s is a change of %s", async ([name, expected]) => {
  const { directory, changed } = setUp()
  mkdirSync(dirname(join(directory, name)), { recursive: true })
  writeFileSync(join(directory, name), "// new")
  expect(await changed()).toBe(expected)
})

test("deleting a file is a change", async () => {
  const { directory, changed } = setUp()
  rmSync(join(directory, "own.ts"))
  expect(await changed()).toBe("own.ts")
})
