import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { createRequire } from "node:module"
import { dirname, join } from "node:path"
import { format } from "node:util"
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from "vitest"
import { pipeline } from "../support/pipeline.ts"
import { testDatabase, testRedis } from "../support/servers.ts"
import { allExamples, examplesIn, readPage, root, toScenario } from "./examples.ts"

// An import would have Node scan the compiler's whole source for its exports.
const ts: typeof import("typescript") = createRequire(import.meta.url)("typescript")

const examples = allExamples()
let folder: string
const isRecipe = ({ page }) => page.startsWith("docs/recipes/")
/** A recipe's modules import each other, so each has the path that its first line gives. */
const fileOf = ({ page, line, code }) =>
  join(folder, page.replaceAll("/", "-"), isRecipe({ page }) ? code.slice(3, code.indexOf("\n")) : `${line}.ts`)

beforeAll(() => {
  // Inside the project, so that imports resolve. The padding makes an error's line number that of the page.
  folder = mkdtempSync(join(root, "test", "docs", "extracted-"))
  for (const example of examples) {
    mkdirSync(dirname(fileOf(example)), { recursive: true })
    writeFileSync(fileOf(example), "\n".repeat(example.line) + example.code)
  }
  return () => rmSync(folder, { recursive: true })
})

afterAll(() => void vi.unstubAllEnvs())

const run = async (example, scenario: ReturnType<typeof toScenario>) => {
  const databases = await Promise.all(scenario.databases.map(() => testDatabase(scenario.sql)))
  for (const [index, name] of scenario.databases.entries()) vi.stubEnv(name, databases[index].url)
  if (scenario.redis) vi.stubEnv("REDIS_URL", (await testRedis()).url)
  const [db] = databases
  const log = vi.spyOn(console, "log").mockImplementation(() => {})
  onTestFinished(() => log.mockRestore())

  const module = await import(fileOf(example))
  if (scenario.records !== undefined) {
    const { run, redis } = await pipeline(undefined, { db })
    const dead = await run(module.default, scenario.records)
    expect(dead.map(({ reason }) => reason?.message)).toEqual(scenario.dead.map((it) => expect.stringContaining(it)))
    for (const [queue, records] of Object.entries(scenario.emitted)) {
      expect((await redis.client.lrange(queue, 0, -1)).reverse()).toEqual(records)
    }
  }
  expect(log.mock.calls.map((call) => format(...call))).toEqual(scenario.output)
  expect(scenario.query && (await db.query(scenario.query))).toEqual(scenario.rows)
}

test("every example compiles", () => {
  const { config } = ts.readConfigFile(join(root, "tsconfig.json"), ts.sys.readFile)
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, root)
  const host = { ...ts.createCompilerHost(options), jsDocParsingMode: ts.JSDocParsingMode.ParseForTypeErrors }
  const files = examples.map(fileOf)
  const program = ts.createProgram(files, { ...options, noUnusedLocals: true }, host)
  // Only the examples are checked: the project's own `tsc` covers what they import.
  const errors = files
    .map((file) => program.getSourceFile(file))
    .flatMap((source) => [...program.getSyntacticDiagnostics(source), ...program.getSemanticDiagnostics(source)])
  expect(ts.formatDiagnostics(errors, host)).toBe("")
})

// The recipes have tests of their own.
test.for(examples.filter((it) => !isRecipe(it)))(
  "the example at $page line $line does what its comment says",
  (example) => run(example, example.scenario)
)

test("the README's handler stores the README's record in the tables that its migrations create", async () => {
  const readme = readPage("README.md")
  const ups = ["0001_create_visits", "0002_add_sections"].map(
    (name) => readPage(`handlers/visits/migrations/${name}.sql`).split("-- migrate:down")[0]
  )
  const scenario = toScenario({
    sql: `${ups.join("")} INSERT INTO pages VALUES ('/', 'Home')`,
    records: [/LPUSH visits '(.*)'/.exec(readme)?.[1]],
    query: "SELECT page, section, at FROM visits",
    rows: [{ page: "/", section: "Home", at: new Date("2026-01-01T00:00:00Z") }]
  })
  await run(examples[0], scenario)
})

test("a block is found with its line and its comment", () => {
  const page = "# T\n```ts\na\n```\n\n<!-- example\noutput = ['x']\n-->\n```ts\nb\n```\n```sh\nc\n```\n"
  expect(examplesIn("page", page)).toMatchObject([
    { line: 2, code: "a\n", scenario: { output: [] } },
    { line: 9, code: "b\n", scenario: { output: ["x"] } }
  ])
})

test("a misplaced comment or a misspelled key is an error, not a check that never runs", () => {
  expect(() => examplesIn("page", "<!-- example\n-->\nText\n```ts\na\n```\n")).toThrow("not just before")
  expect(() => examplesIn("page", "<!-- example\nrow = []\n-->\n```ts\na\n```\n")).toThrow("is unexpected")
})
