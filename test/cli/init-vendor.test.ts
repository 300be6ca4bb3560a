import { execFileSync } from "node:child_process"
import { mkdirSync } from "node:fs"
import { join } from "node:path"
import { expect, test } from "vitest"
import { declaredOrigin, findOrigin, parseOrigin } from "../../src/cli/init/origin.ts"
import { version } from "../../src/cli/version.ts"
import { commitAll, git } from "../packaging/git.ts"
import { readJson } from "../packaging/npm.ts"
import { project } from "../support/cli.ts"
import { filesIn, folderWith, run } from "./init-folder.ts"

/** The origin of a Millrace for which npm, or pnpm, has recorded this much. */
const originAfter = (declared: string | undefined, locked: object | undefined, place = "node_modules/millrace") => {
  const host = folderWith({
    "package.json": JSON.stringify({ dependencies: { millrace: declared } }),
    "node_modules/.package-lock.json": JSON.stringify({ packages: { [place]: locked } })
  })
  mkdirSync(join(host, place), { recursive: true })
  const origin = findOrigin(join(host, place))
  return origin.kind === "portable" ? origin.spec : origin.kind
}

test("the running Millrace is packed, unless it came from a registry", () => {
  for (const spec of ["file:gone.tgz", "git+file:///srv/millrace#8aacdd8", "https://example.com/millrace.tgz"]) {
    expect(originAfter(spec, { resolved: spec })).toBe("installation")
    expect(originAfter("*", { resolved: spec })).toBe("installation")
    expect(originAfter(spec, undefined, "node_modules/.pnpm/millrace@x/node_modules/millrace")).toBe("installation")
  }
  expect(originAfter(undefined, undefined)).toBe("installation")
  expect(originAfter("latest", {})).toBe(`^${version}`)
  expect(originAfter("*", { resolved: "https://example.com/millrace/-/millrace-0.1.0.tgz" })).toBe(`^${version}`)
  expect(originAfter("npm:@ours/millrace@1", {})).toBe("npm:@ours/millrace@1")
})

test("--millrace takes a path from the working folder, a URL or a version", () => {
  const cwd = folderWith({ "m #1.tgz": "", "clone/package.json": "{}", "clone/src/index.ts": "" })
  const specs = ["m #1.tgz", `file://${cwd}/m%20%231.tgz`, "clone", "millrace@^0.1", "github:owner/millrace#v1"]
  expect(specs.map((spec) => parseOrigin(spec, cwd))).toEqual([
    { kind: "tarball", path: join(cwd, "m #1.tgz") },
    { kind: "tarball", path: join(cwd, "m #1.tgz") },
    { kind: "checkout", path: join(cwd, "clone") },
    { kind: "portable", spec: "^0.1" },
    { kind: "url", spec: "github:owner/millrace#v1" }
  ])
})

test("a project keeps the tarball in its vendor/, and has no Millrace if its tarball is gone", () => {
  const directory = folderWith({ "vendor/millrace-0.1.0.tgz": "" })
  const spec = "file:vendor/millrace-0.1.0.tgz"
  expect(declaredOrigin(directory, spec)).toEqual({ kind: "portable", spec })
  expect(declaredOrigin(directory, "file:../gone.tgz")).toBeUndefined()
})

/** A small package in Millrace's shape, since the real one takes seconds to pack. */
const small = (folder: string, scripts = {}) => ({
  [`${folder}/package.json`]: JSON.stringify({ name: "millrace", version: "9.0.0", files: ["dist"], scripts }),
  [`${folder}/dist/cli/main.js`]: ""
})

/** The tarball that the project depends on, which must have the command. */
const tarballOf = (directory: string) => {
  const path = readJson(directory, "package.json").dependencies.millrace.replace("file:", "")
  expect(path).toMatch(/^vendor\/millrace-9\.0\.0-[\da-f]{8}\.tgz$/)
  expect(execFileSync("tar", ["-tf", path], { cwd: directory, encoding: "utf8" })).toContain("package/dist/cli/main.js")
  return path
}

test("an installation whose tarball is gone is packed without its scripts, where Git does not ignore it", async () => {
  const directory = folderWith({
    ...small("node_modules/millrace", { prepare: "exit 1" }),
    "package.json": '{"dependencies":{"millrace":"file:../gone.tgz"}}',
    ".gitignore": "*.tgz\nvendor/\n",
    "vendor/other": "",
    Dockerfile: "FROM mine"
  })
  expect(await run({ directory })).toContain("it needs:\n  COPY vendor/ vendor/")
  commitAll(directory)
  expect(git(directory, "ls-files", "vendor", "node_modules")).toBe(`${tarballOf(directory)}\n`)
})

test("a checkout is built, and a tarball is copied as it is", async () => {
  const { "clone/dist/cli/main.js": _, ...unbuilt } = small("clone", { prepare: "cp -R src dist" })
  const folder = project({ ...unbuilt, "clone/src/cli/main.js": "" })
  const [first, second] = [join(folder, "first"), join(folder, "second")]
  await run({ directory: first, millrace: join(folder, "clone") })
  await run({ directory: second, millrace: join(first, tarballOf(first)) })
  expect(tarballOf(second)).toBe(tarballOf(first))
})

test("a git URL is packed", async () => {
  const [repository, directory] = [folderWith(small(".")), folderWith({})]
  commitAll(repository)
  await run({ directory, millrace: `git+file://${repository}` })
  tarballOf(directory)
})

test.each([
  ["broken.tgz", /npm failed: .*archive/],
  ["other", /it is not Millrace/]
])("%s is refused as Millrace, and nothing is left behind", async (name, reason) => {
  const directory = folderWith({ "broken.tgz": "text", "other/package.json": '{"name":"other","version":"1.0.0"}' })
  const before = filesIn(directory)
  const output = await run({ directory, millrace: join(directory, name) })
  expect(output).toMatch(new RegExp(`^Refused: Cannot pack .*${reason.source}.*--millrace`))
  expect(filesIn(directory)).toEqual(before)
})
