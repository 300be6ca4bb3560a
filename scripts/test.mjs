// Runs every check, also after one has failed. With arguments, it runs only the tests, and passes them to Vitest.
import { run } from "./run.mjs"

const args = process.argv.slice(2)
const staticChecks = [
  ["lint and format", "biome", ["check", "--error-on-warnings"]],
  ["types", "tsc", []],
  ["import direction", "depcruise", ["src", "handlers", "bench", "chaos", "demo", "harness"]],
  ["unused code", "knip", []],
  ["the package", "publint", ["--strict"]]
]
const checks = [...(args.length === 0 ? staticChecks : []), ["tests", "vitest", ["run", ...args]]]

const failed = []
for (const [name, program, programArgs] of checks) {
  console.log(`\nChecking ${name}`)
  if (!run(program, programArgs)) failed.push(name)
}
if (failed.length > 0) {
  console.error(`\nFailed: ${failed.join(", ")}`)
  process.exitCode = 1
}
