import { join } from "node:path"
import { Effect } from "effect"
import { expect, test } from "vitest"
import { unnamedServers } from "../../src/config/dev-servers.ts"
import { loadConfig } from "../../src/config/load.ts"
import { withSecretFiles } from "../../src/config/secret-files.ts"
import { project } from "../support/cli.ts"

const read = (content: string | Buffer, env = {}) =>
  withSecretFiles({ POSTGRES_PASSWORD_FILE: join(project({ secret: content }), "secret"), ...env })

test("every secret and URL can come from a file", async () => {
  const secrets = {
    REDIS_URL: "redis://cache",
    REDIS_PASSWORD: "a",
    REDIS_SENTINEL_PASSWORD: "b",
    DATABASE_URL: "postgresql://db/d",
    POSTGRES_USER: "c",
    PGPASSWORD: "d",
    MILLRACE_CONSOLE_PASSWORD: "e",
    MILLRACE_CONSOLE_SECRET: "f".repeat(32)
  }
  const folder = project({ ...secrets, "millrace.toml": "" })
  const env = Object.fromEntries(Object.keys(secrets).map((name) => [`${name}_FILE`, join(folder, name)]))
  expect(await Effect.runPromise(loadConfig(join(folder, "millrace.toml"), env))).toMatchObject({
    redis: { host: "cache", password: "a", sentinelPassword: "b" },
    postgresql: { host: "db", user: "c", password: "d" },
    console: { password: "e", secret: "f".repeat(32) }
  })
  expect(unnamedServers({ directory: folder, table: {}, queueNames: [] }, env)).toEqual([])
})

const secret = 'pä s"#🔑'

test.for<[string, string | Buffer]>([
  ["no line end", secret],
  ["LF", `${secret}\n`],
  ["CRLF and blank lines", `\r\n${secret}\r\n \r\n`],
  ["CR", `${secret}\r`],
  ["a BOM", `\ufeff${secret}\n`],
  ["UTF-16LE", Buffer.from(`\ufeff${secret}\r\n`, "utf16le")],
  ["UTF-16BE", Buffer.from(`\ufeff${secret}\r\n`, "utf16le").swap16()]
])("a file with %s gives the secret alone", ([, content]) => {
  expect(read(content)).toMatchObject({ env: { POSTGRES_PASSWORD: secret }, errors: [], warnings: [] })
})

test("a space at the end of a password is kept, with a warning", () => {
  expect(read("a \r\n")).toMatchObject({ env: { POSTGRES_PASSWORD: "a " }, warnings: [expect.stringMatching(/space/)] })
})

test.for<[string, string | Buffer, object, RegExp]>([
  ["both forms", "hunter2", { POSTGRES_PASSWORD: "hunter2" }, /cannot go with POSTGRES_PASSWORD/],
  ["a missing file", "", { POSTGRES_PASSWORD_FILE: "missing/secret" }, /missing\/secret: no such file/],
  ["a URL in place of a path", "", { POSTGRES_PASSWORD_FILE: "postgres://u:hunter2@h" }, /a file's path/],
  ["an empty file", "\n", {}, /is empty/],
  ["two lines", "hunter2\nhunter2\n", {}, /has 2 lines/],
  ["a legacy code page", Buffer.from("hunter2é", "latin1"), {}, /Save it as UTF-8/]
])("%s is an error that shows no secret", ([, content, env, reason]) => {
  const { errors } = read(content, env)
  expect(errors).toEqual([expect.stringMatching(/^POSTGRES_PASSWORD_FILE: /)])
  expect(errors[0]).toMatch(reason)
  expect(errors[0]).not.toContain("hunter2")
})
