import { cpSync, mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { afterAll, beforeAll, expect, test } from "vitest"
import { isInRange } from "../../src/handler/load/peers.ts"
import { node } from "../support/cli.ts"

const manifest = JSON.parse(readFileSync("package.json", "utf8"))
const ranges: Record<string, string> = manifest.peerDependencies
const cwd = realpathSync(mkdtempSync(join(tmpdir(), "millrace-peers-")))
const main = join(cwd, "node_modules/millrace/dist/cli/main.js")

beforeAll(() => {
  for (const name of ["package.json", "dist"])
    cpSync(name, join(cwd, "node_modules/millrace", name), { recursive: true })
})
afterAll(() => rmSync(cwd, { recursive: true }))

/** Installs peers that hold no code, so that any import of one would crash. A version of `null` leaves one out. */
const installPeers = (versions: Record<string, string | null>) => {
  for (const [name, range] of Object.entries(ranges)) {
    const folder = join(cwd, "node_modules", name)
    rmSync(folder, { recursive: true, force: true })
    if (versions[name] === null) continue
    mkdirSync(folder, { recursive: true })
    writeFileSync(join(folder, "package.json"), JSON.stringify({ name, version: versions[name] ?? range.slice(1) }))
  }
}

const finish = async (...args: Array<string>) => {
  const command = node(args, { cwd })
  return { code: (await command.exited).code, stdout: command.stdout(), stderr: command.stderr() }
}

test.each([
  ["4.2.1", "4.2.1 is"],
  ["3.9.0", "3.9.0 is"],
  [null, "it is not"]
])("with effect %s, a command names the version, the range and the fix", async (effect, found) => {
  installPeers({ effect })
  const problem = `Millrace needs effect ${ranges.effect}, but ${found} installed.`
  const fix = `In ${cwd}, run: npm install "effect@${ranges.effect}"`
  expect(await finish(main, "run")).toEqual({ code: 255, stdout: "", stderr: `${problem}\n${fix}\n` })
})

test("several wrong peers get one command", async () => {
  installPeers({ "@effect/sql": null, "drizzle-orm": "1.0.0-beta.2" })
  const { stderr } = await finish(main, "migratedb")
  expect(stderr).toMatch(/^Millrace needs @effect\/sql .*\nMillrace needs drizzle-orm .* 1\.0\.0-beta\.2 is installed/)
  expect(stderr).toContain(
    `npm install "@effect/sql@${ranges["@effect/sql"]}" "drizzle-orm@${ranges["drizzle-orm"]}"\n`
  )
})

test("help and the version need no peers", async () => {
  installPeers({ effect: null })
  expect(await finish(main, "--version")).toEqual({ code: 0, stdout: `${manifest.version}\n`, stderr: "" })
  expect(await finish(main, "run", "--help")).toMatchObject({ code: 0, stdout: expect.stringContaining("run") })
})

test.each(["millrace", "millrace/console", "millrace/testing"])("an import of %s says the same", async (entry) => {
  installPeers({ effect: "4.2.1" })
  const { code, stderr } = await finish("--input-type=module", "-e", `import "${entry}"`)
  expect(code).toBe(1)
  expect(stderr).toContain(`Error: Millrace needs effect ${ranges.effect}, but 4.2.1 is installed.\nIn ${cwd}, run:`)
})

test("with the right peers, an import gives all that the built module exports", async () => {
  const program = `import assert from "node:assert"
    for (const path of ["", "/console", "/testing"]) {
      assert.deepStrictEqual({ ...(await import("millrace" + path)) }, { ...(await import("./dist" + path + "/index.js")) })
    }`
  expect((await node(["--input-type=module", "-e", program], { cwd: process.cwd() }).exited).code).toBe(0)
})

test.each([
  [
    "^3.22.6",
    ["3.22.6", "3.22.10", "3.100.0", "3.23.0+build"],
    ["3.22.5", "3.9.9", "2.30.0", "33.22.6", "3.23.0-rc.1"]
  ],
  ["^0.45.4", ["0.45.4", "0.45.11"], ["0.45.3", "0.46.0", "0.4.54", "1.45.4", "0.45.5-1.2.3", "", "next"]]
])("%s is read as npm reads it", (range, inside, outside) => {
  const accepted = [...inside, ...outside].filter((version) => isInRange({ name: "a", project: "/", range, version }))
  expect(accepted).toEqual(inside)
})

test("every peer has a caret range, the only kind that the check reads, and none is optional", () => {
  for (const range of Object.values(ranges)) expect(range).toMatch(/^\^\d+\.\d+\.\d+$/)
  // npm keeps an optional peer in a production install, also where the project lists it as a development tool.
  expect(manifest.peerDependenciesMeta).toBeUndefined()
})
