import { existsSync, readFileSync, symlinkSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import { expect, test } from "vitest"
import type { InitRequest } from "../../src/cli/init/init.ts"
import { writeAll } from "../../src/cli/init/write.ts"
import { millrace, node, project } from "../support/cli.ts"
import { testDatabase } from "../support/servers.ts"
import { filesIn, folderWith, run } from "./init-folder.ts"

const root = fileURLToPath(new URL("../..", import.meta.url))
const own = JSON.parse(readFileSync(join(root, "package.json"), "utf8"))
const orders = fileURLToPath(new URL("init-orders.jsonl", import.meta.url))

const succeeds = async (command: ReturnType<typeof node>) => {
  expect((await command.exited).code, command.output()).toBe(0)
  return command.output()
}

test("a CommonJS project inferred from standard input type-checks, passes its test, and has nothing left to migrate", async () => {
  const cwd = project({ "package.json": '{"type":"commonjs","dependencies":{"millrace":"0.1.0"}}' })
  for (const name of ["vitest", "@types"])
    symlinkSync(join(root, "node_modules", name), join(cwd, "node_modules", name))
  const args = ["init", ".", "--from", "-", "--queue", "shop.orders"]
  const output = await succeeds(millrace(args, { cwd, input: readFileSync(orders) }))
  expect(output).toMatch(/Read 3 records.*customer_name +text, optional, from the key "Customer Name"/s)
  const env = { DATABASE_URL: (await testDatabase()).url }
  const migrate = async () => {
    await succeeds(millrace(["migratedb"], { cwd, env }))
    return succeeds(millrace(["make-migration", "shop.orders"], { cwd, env }))
  }
  const [migrated, tested] = await Promise.all([
    migrate(),
    succeeds(node([join(root, "node_modules/vitest/vitest.mjs"), "run"], { cwd, env: { NO_COLOR: "1" } })),
    succeeds(node([join(root, "node_modules/typescript/bin/tsc")], { cwd }))
  ])
  expect(migrated).toContain("No changes")
  expect(tested).toContain("2 passed")
})

test("a new project has Millrace's own ranges, and names no server", async () => {
  const directory = join(project(), "new", "My Shop")
  expect(await run({ directory })).toMatch(/\n {2}cd '.*My Shop'\n {2}npm install\n {2}npm test\n/)
  const files = filesIn(directory)
  const { name, dependencies, devDependencies } = JSON.parse(files["package.json"] ?? "")
  expect(name).toBe("my-shop")
  expect(dependencies).toEqual({ ...own.peerDependencies, millrace: "^0.1" })
  expect(Object.keys(devDependencies)).toEqual(expect.arrayContaining(["drizzle-kit", "vite"]))
  expect(own.devDependencies).toMatchObject(devDependencies)
  expect(files["millrace.toml"]?.match(/^\[.*/gm)).toEqual(["[queues.visits]"])
  expect(files["handlers/visits/index.ts"]).toContain("at: Payload.Timestamp")
  expect(Object.entries(files).filter((file) => file.join().includes("vendor"))).toEqual([])
})

test("a package.json gets what it lacks, and keeps its values", async () => {
  const theirs = {
    name: "mine",
    type: "commonjs",
    scripts: { test: 'echo "Error: no test specified" && exit 1', dev: "vite" },
    dependencies: { effect: "3" },
    devDependencies: { millrace: "0.1.0", vitest: "3", vite: "7" }
  }
  const directory = folderWith({ "package.json": JSON.stringify(theirs) })
  const output = await run({ directory })
  const { typescript, "drizzle-kit": kit, "@types/node": types } = own.devDependencies
  expect(JSON.parse(filesIn(directory)["package.json"] ?? "")).toEqual({
    ...theirs,
    scripts: { test: "vitest run", dev: "vite", start: "millrace run", typecheck: "tsc" },
    dependencies: { ...own.peerDependencies, effect: "3", millrace: "0.1.0" },
    devDependencies: { vitest: "3", vite: "7", typescript, "drizzle-kit": kit, "@types/node": types }
  })
  expect(output).toContain("Added what was missing to: package.json\n--millrace was not used")
  expect(output).toMatch(/npm install\n {2}npm test\n {2}npx millrace dev$/)
})

const existing = {
  "package.json": '{\n\t"name": "café"\n}\n',
  "millrace.toml": '# Café\nqueues.other.handler = "./other"',
  ".gitignore": "/node_modules\ncafé\n",
  ".dockerignore": ".git\n"
}

/** Those files after `init`, if they were saved in this way. */
const completed = async (save: (text: string) => string | Buffer) => {
  const directory = folderWith(Object.fromEntries(Object.entries(existing).map(([name, text]) => [name, save(text)])))
  await run({ directory })
  return Object.keys(existing).map((name) => readFileSync(join(directory, name), "utf8"))
}

test("the config and the ignore files get the lines that they lack", async () => {
  const [manifest, config, gitignore, dockerignore] = await completed((text) => text)
  expect(manifest).toMatch(/^\{\n\t"name": "café",\n\t"scripts": \{\n\t\t"dev"/)
  expect(config).toBe(`${existing["millrace.toml"]}\n\n[queues.visits]\nhandler = "./handlers/visits"\n`)
  expect(gitignore).toBe(`${existing[".gitignore"]}\n.millrace/\n`)
  expect(dockerignore).toMatch(/^\.git\n\nnode_modules\n\.millrace\n/)
})

test("files from Windows keep their line ends, and become plain UTF-8", async () => {
  const clean = await completed((text) => text)
  const crlf = (text: string) => text.replaceAll("\n", "\r\n")
  expect(await completed((text) => `\ufeff${text}`)).toEqual(clean)
  expect(await completed(crlf)).toEqual(clean.map(crlf))
  expect(await completed((text) => Buffer.from(`\ufeff${crlf(text)}`, "utf16le"))).toEqual(clean.map(crlf))
})

test("a second queue changes only the config", async () => {
  const directory = folderWith({})
  await run({ directory })
  writeFileSync(join(directory, "package.json"), JSON.stringify(JSON.parse(filesIn(directory)["package.json"] ?? "")))
  expect(await run({ directory, queue: "shop.orders" })).toContain("Added what was missing to: millrace.toml\n")
  expect(filesIn(directory)["millrace.toml"]).toContain(
    '\n[queues."shop.orders"]\nhandler = "./handlers/shop.orders"\n'
  )
})

test.each(['queues = { other = { handler = "./other" } }', 'queues.visits.handler = "./other"', "[queues"])(
  "a config that cannot take the queue stays as it is, and the output has the lines: %s",
  async (config) => {
    const directory = folderWith({ "millrace.toml": config })
    expect(await run({ directory })).toContain('Make it say:\n  [queues.visits]\n  handler = "./handlers/visits"')
    expect(filesIn(directory)["millrace.toml"]).toBe(config)
  }
)

test("other files that exist stay as they are", async () => {
  const before = {
    "README.md": "Mine",
    Dockerfile: "FROM mine",
    "tsconfig.json": "{}",
    "millrace.toml": 'queues.visits = { handler = "handlers/visits/" }',
    "samples/visits.jsonl": "mine"
  }
  const directory = folderWith(before)
  expect(await run({ directory })).toMatch(/Left as you had it: .*\n\nNext:/)
  const after = filesIn(directory)
  expect(after).toMatchObject({ ...before, "handlers/visits/sample.jsonl": expect.stringContaining("/docs") })
  expect(after).not.toHaveProperty([".dockerignore"])
})

test("a failure puts back the files that were already completed", () => {
  const directory = folderWith({ first: "mine" })
  const change = { kind: "replace", before: Buffer.from("mine"), content: Buffer.from("mine and more") } as const
  const changes = ["first", "gone"].map((name) => ({ ...change, name }))
  expect(() => writeAll(directory, changes)).toThrow(/Cannot write .*gone/)
  expect(filesIn(directory)).toEqual({ first: "mine" })
})

test.each<[string, Record<string, string | Buffer>, Partial<InitRequest>, RegExp]>([
  ["a handler of that name", { "handlers/visits/index.ts": "" }, {}, /handlers\/visits exists.*--queue/],
  [
    "a file in the way of the last folder",
    { ...existing, samples: "" },
    {},
    /Cannot write .*visits.jsonl: not a directory/
  ],
  ["a broken package.json", { "package.json": "{" }, {}, /package.json is not JSON/],
  ["a package.json that is a list", { "package.json": "[]" }, {}, /package.json is not a JSON object/],
  ["a list of scripts", { "package.json": '{"scripts":[]}' }, {}, /"scripts" that is not an object/],
  ["a package.json in Latin-1", { "package.json": Buffer.from('{"a":"é"}', "latin1") }, {}, /it is not UTF-8/],
  ["a missing sample", { a: "" }, { from: "/no/such.jsonl" }, /Cannot read \/no\/such.jsonl: no such file/],
  ["a folder as the sample", { a: "" }, { from: root }, /it is a folder/],
  ["an empty sample", { a: "" }, { from: "/dev/null" }, /holds no records/],
  ["a path as the queue's name", { a: "" }, { queue: "../up" }, /--queue/],
  ["a missing tarball", { a: "" }, { millrace: "no-such.tgz" }, /no-such.tgz, which does not exist/]
])("%s is refused, and nothing is left behind", async (_, files, request, message) => {
  const directory = folderWith(files)
  const before = filesIn(directory)
  expect(await run({ directory, ...request })).toMatch(new RegExp(`^Refused: .*${message.source}`))
  expect(filesIn(directory)).toEqual(before)
})

test("a link that leads nowhere is not written through", async () => {
  const directory = project()
  symlinkSync("elsewhere", join(directory, "README.md"))
  expect(await run({ directory })).toContain("Left as you had it: README.md")
  expect(existsSync(join(directory, "elsewhere"))).toBe(false)
})
