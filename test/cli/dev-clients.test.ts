import { chmodSync, mkdirSync, realpathSync, rmSync, symlinkSync } from "node:fs"
import { join } from "node:path"
import { Effect } from "effect"
import { afterEach, expect, test, vi } from "vitest"
import { clientsOffPath } from "../../src/cli/dev/clients.ts"
import { pathAdvice } from "../../src/cli/dev/welcome.ts"
import { project } from "../support/cli.ts"

afterEach(() => vi.unstubAllEnvs())

const programs = (...paths: Array<string>) => {
  const directory = project(Object.fromEntries(paths.map((path) => [path, "#!/bin/sh\n"])))
  for (const path of paths) chmodSync(join(directory, path), 0o755)
  return directory
}

test("finds a client beside its server, unless PATH has one", async () => {
  const directory = programs("server/postgres", "server/initdb", "server/psql", "client/psql")
  mkdirSync(join(directory, "bin"))
  symlinkSync(join(directory, "server/postgres"), join(directory, "bin/postgres"))
  const found = (...folders: Array<string>) => {
    vi.stubEnv("PATH", folders.map((folder) => join(directory, folder)).join(":"))
    return Effect.runPromise(clientsOffPath(["postgresql"]))
  }
  expect(await found("bin")).toEqual([realpathSync(join(directory, "server/psql"))])
  expect(await found("bin", "client")).toEqual([])
  rmSync(join(directory, "server/psql"))
  expect(await found("bin")).toEqual([])
})

test("says how to put such clients on PATH", () => {
  expect(pathAdvice([])).toEqual([])
  expect(pathAdvice(["/a b/redis-cli", "/c/psql"])).toEqual([
    "",
    "To use redis-cli and psql:",
    `  export PATH="$PATH":'/a b:/c'`
  ])
})
