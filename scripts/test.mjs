// Runs every check, also after one has failed. With arguments, it runs only the tests, and passes them to Vitest.
import { start } from "./run.mjs"

const args = process.argv.slice(2)
const staticChecks = [
  ["lint and format", "biome", ["check", "--error-on-warnings"]],
  ["types", "tsc", []],
  ["import direction", "depcruise", ["src", "handlers", "bench", "chaos", "demo", "harness"]],
  ["unused code", "knip", []],
  ["the package", "publint", ["--strict"]]
]

// Each of these uses one core, so they run beside the tests, and report after them.
const checkStatically = async () => {
  const results = []
  for (const [name, program, programArgs] of args.length === 0 ? staticChecks : []) {
    results.push({ name, ...(await start(program, programArgs, { quiet: true })) })
  }
  return results
}

const [tests, checks] = await Promise.all([start("vitest", ["run", ...args]), checkStatically()])
process.stdout.write(tests.output)
for (const { name, output } of checks) process.stdout.write(`\nChecking ${name}\n${output}`)

const failed = [{ name: "tests", ...tests }, ...checks].filter(({ passed }) => !passed).map(({ name }) => name)
if (failed.length > 0) {
  console.error(`\nFailed: ${failed.join(", ")}`)
  process.exitCode = 1
}
