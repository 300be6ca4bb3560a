import { expect, test } from "vitest"
import { pack, readJson } from "./npm.ts"

test("the tarball holds the build, the docs, the handlers and the migrations, and nothing else", async () => {
  const paths = (await pack("--dry-run")).files.map(({ path }) => path)
  const expected =
    /^(LICENSE|README\.md|package\.json|(dist|docs|handlers|migrations)\/.*\.(ts|js|json|sql|css|svg|png|md))$/
  expect(paths.filter((path) => !expected.test(path))).toEqual([])
  expect(paths).toEqual(expect.arrayContaining(["dist/cli/main.js", "docs/azafea.md", "handlers/fleet/index.ts"]))
})

test("the lock file names no registry", () => {
  const entries = Object.values<{ resolved?: string }>(readJson("package-lock.json").packages)
  expect(entries.flatMap(({ resolved }) => resolved ?? [])).toEqual([])
})
