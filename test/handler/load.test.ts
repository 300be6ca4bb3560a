import { execFile } from "node:child_process"
import {
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync
} from "node:fs"
import { tmpdir } from "node:os"
import { dirname, join } from "node:path"
import { fileURLToPath } from "node:url"
import { promisify } from "node:util"
import { expect, onTestFinished, test } from "vitest"

const checkout = fileURLToPath(new URL("../..", import.meta.url))

// Vitest has a module system of its own, so the loader runs in a plain Node process, as in a worker.
const loader = `
  import { types } from "node:util"
  import * as pg from "drizzle-orm/pg-core"
  import * as Effect from "effect/Effect"
  import * as Logger from "effect/Logger"
  import * as millrace from "millrace"
  import { loadHandler } from "./dist/handler/load/load.js"
  const [directory, ...names] = process.argv.slice(1)
  let warning
  const logger = Logger.replace(Logger.defaultLogger, Logger.make(({ message }) => { warning = String(message) }))
  const report = (handler) => loadHandler({ name: "visits", handler }, directory).pipe(Effect.provide(logger), Effect.match({
    onFailure: (error) => error._tag + ": " + error.message,
    onSuccess: ({ file }) => {
      const [Handler, effect, pgTable] = globalThis.seen.get(handler)
      const same = Handler === millrace.Handler && effect.succeed === Effect.succeed && pgTable === pg.pgTable
      return { file, same: same && !types.isProxy(effect), warning }
    }
  }))
  globalThis.seen = new Map()
  console.log(JSON.stringify(await Effect.runPromise(Effect.forEach(names, report, { concurrency: "unbounded" }))))
`

const folder = (files) => {
  const directory = realpathSync(mkdtempSync(join(tmpdir(), "millrace load-")))
  onTestFinished(() => rmSync(directory, { recursive: true }))
  for (const [name, text] of Object.entries({ ...files, "tmp/.keep": "" })) {
    mkdirSync(dirname(join(directory, name)), { recursive: true })
    writeFileSync(join(directory, name), text)
  }
  return directory
}

const load = async (directory, names) => {
  const options = { cwd: checkout, env: { ...process.env, TMPDIR: join(directory, "tmp") } }
  const args = ["--input-type=module", "-e", loader, directory, ...names]
  const { stdout } = await promisify(execFile)(process.execPath, args, options)
  expect(readdirSync(join(directory, "tmp"))).toEqual([".keep"])
  return JSON.parse(stdout)
}

const make = "Handler.make({ process: () => Effect.void })"
const imports = `import { pgTable } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import { Handler } from "millrace"`
const requires = `const { pgTable } = require("drizzle-orm/pg-core")
const Effect = require("effect/Effect")
const { Handler } = require("millrace")`
const note = (name) => `globalThis.seen.set("${name}", [Handler, Effect, pgTable])`
const javascript = (name) => `${imports}\n${note(name)}\nexport default ${make}`
const typescript = (name) => `enum Kind { A }\nconst kind: Kind = await Kind.A\n${javascript(name)}`

/** The name in the config, the file that it means, and the file's text. */
const modules = [
  ["./a.ts", "a.ts", typescript],
  ["./b", "b.mts", typescript],
  ["handlers/c", "handlers/c/index.ts", typescript],
  ["./d", "d.js", javascript],
  ["./e/", "e/index.mjs", javascript],
  ["./f", "f.cjs", (name) => `${requires}\n${note(name)}\nmodule.exports = ${make}`],
  ["./g", "g.ts", (name) => `\ufeff${typescript(name).replaceAll("\n", "\r\n")}`],
  ["shop", "node_modules/shop/main.js", javascript],
  ["shop/orders", "node_modules/shop/src/orders.ts", typescript]
]

const moduleFiles = {
  ...Object.fromEntries(modules.map(([name, file, source]) => [file, source(name)])),
  "node_modules/shop/package.json": '{"type":"module","exports":{".":"./main.js","./orders":"./src/orders.ts"}}'
}

const expectAllLoaded = async (directory) => {
  const names = modules.map(([name]) => name)
  expect(await load(directory, names)).toEqual(modules.map(([, file]) => ({ file: join(directory, file), same: true })))
}

test.each(["module", "commonjs"])("every kind of module gets the process's own packages (type %s)", async (type) => {
  const directory = folder({ ...moduleFiles, "package.json": JSON.stringify({ type }) })
  symlinkSync(checkout, join(directory, "node_modules/millrace"))
  for (const name of ["effect", "drizzle-orm"]) {
    symlinkSync(join(checkout, "node_modules", name), join(directory, "node_modules", name))
  }
  await expectAllLoaded(directory)
})

test("a folder with nothing installed gets the process's own packages", async () => {
  await expectAllLoaded(folder(moduleFiles))
})

test("a second installation beside the handler is passed over", async () => {
  const second = ["millrace/index", "effect/index", "effect/Effect", "drizzle-orm/index", "drizzle-orm/pg-core"]
  const files = Object.fromEntries(second.map((name) => [`node_modules/${name}.js`, 'throw new Error("second copy")']))
  await expectAllLoaded(folder({ ...moduleFiles, ...files }))
})

test("another version beside the handler is refused if it is incompatible, and else gets a warning", async () => {
  const own = JSON.parse(readFileSync(join(checkout, "node_modules/effect/package.json"), "utf8")).version
  const directory = folder({
    "new/h.ts": typescript("./new/h.ts"),
    "new/node_modules/effect/package.json": '{"version":"4.2.1"}',
    "node_modules/shop/index.js": javascript("shop"),
    "node_modules/shop/node_modules/drizzle-orm/package.json": '{"version":"0.30.0"}',
    "old/h.ts": typescript("./old/h.ts"),
    "old/node_modules/effect/package.json": '{"version":"3.9.0"}'
  })
  const [newer, packaged, older] = await load(directory, ["./new/h.ts", "shop", "./old/h.ts"])
  expect(newer).toContain(`is installed with effect 4.2.1, but runs on Millrace's effect ${own} (it needs ^3.`)
  expect(newer).toContain(`In ${directory}/new, run: npm install effect@${own}`)
  expect(packaged).toMatch(/^HandlerNotLoaded: .* drizzle-orm 0\.30\.0, .* Install a version of the package shop /)
  expect(older).toMatchObject({ same: true, warning: expect.stringContaining("is installed with effect 3.9.0") })
})

test("a handler named by an absolute path imports its neighbours, JSON and CommonJS packages", async () => {
  const directory = folder({
    "h.ts": `import { one } from "./one.js"
      import two from "./two.json"
      import three from "three"
      import path from "node:path"
      if (path.basename(import.meta.url) !== "h.ts" || one + two.n + three() !== 6) throw new Error("wrong imports")
      import { Handler } from "millrace"
      import { Effect } from "effect"
      import { pgTable } from "drizzle-orm/pg-core"
      globalThis.seen.set(__filename, [Handler, Effect, pgTable])
      export default ${make}`,
    "one.ts": "export const one: number = 1",
    "two.json": '{"n":2}',
    "node_modules/three/index.js": "module.exports = () => 3"
  })
  const file = join(directory, "h.ts")
  expect(await load(directory, [file, file])).toEqual([file, file].map(() => ({ file, same: true })))
})

test("a module that cannot be used gets a message with the queue, the file, the cause and the fix", async () => {
  const cases = [
    ["./absent", undefined, /absent is no file .* Correct "handler"/],
    ["absent-package", undefined, /no installed package .* install the package/],
    ["./syntax.ts", "const a = 1\n\nconst b = = 2", /syntax error: Unexpected token .*syntax\.ts:3:/],
    ["./syntax.mjs", "export const a = 1\nconst b = = 2", /syntax error: Unexpected token .*syntax\.mjs:2:/],
    ["./syntax.cjs", "\nconst b = = 2", /syntax error: Unexpected token .*syntax\.cjs:2:/],
    ["./import.ts", 'import "left-out"', /Cannot find module 'left-out'.* Install the package/],
    [
      "./throws.ts",
      'type A = 1\n\nthrow new RangeError("no key")',
      /RangeError: no key \(at \/.*throws\.ts:3\)\. Correct that$/
    ],
    ["./string.mjs", 'throw "no key"', /it threw 'no key'/],
    ["./empty.ts", "", /no default export.* export default Handler\.make/],
    ["./other.ts", "export default { process() {} }", /is something else.* export default Handler\.make/],
    ["./named.ts", `${imports}\nexport const visits = ${make}`, /Add: export default visits/]
  ]
  const directory = folder(Object.fromEntries(cases.filter(([, source]) => source !== undefined)))
  const names = cases.map(([name]) => name)
  const messages = await load(directory, names)
  for (const [index, [name, , cause]] of cases.entries()) {
    expect(messages[index]).toMatch(/^HandlerNotLoaded: queue "visits": .*$/)
    expect(messages[index]).toContain(join(directory, name))
    expect(messages[index]).toMatch(cause)
  }
})
