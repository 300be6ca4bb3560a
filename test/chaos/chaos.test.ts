import { chmodSync, readdirSync } from "node:fs"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import { expect, test } from "vitest"
import { DECK } from "../../chaos/plan.ts"
import { node, project } from "../support/cli.ts"

const root = fileURLToPath(new URL("../..", import.meta.url))
const chaos = (args: ReadonlyArray<string>, env: Record<string, string> = {}) =>
  node([join(root, "node_modules/.bin/jiti"), "chaos/main.ts", ...args], { cwd: root, env })

test("one fault of every kind loses and doubles nothing, and the run cleans up", { timeout: 600_000 }, async () => {
  const folder = project({})
  // Under root, PostgreSQL runs as another user, who must reach its folder.
  chmodSync(folder, 0o755)
  const run = chaos(["--records", "10000", "--faults", String(DECK.length)], { TMPDIR: folder })
  expect(await run.exited, run.output()).toEqual({ code: 0, signal: null })
  for (const { kind } of DECK)
    expect(run.stdout()).toContain(`\n  ${kind}: ${DECK.filter((it) => it.kind === kind).length}\n`)
  expect(run.stdout()).toContain("  lost: 0\n  doubled: 0\n  wrongly dead-lettered: 0\n")
  expect(run.stdout()).toMatch(/Found [1-9]\d* postings stored and [1-9]\d* dead-lettered/)
  expect(run.stdout()).toMatch(/Found [1-9]\d* readings stored and [1-9]\d* dead-lettered/)
  expect(readdirSync(folder).filter((name) => name.startsWith("millrace-"))).toEqual([])
})

test.each([
  [["--records", "many"], "--records must be a whole number"],
  [["--seeds", "0"], "--seeds must be a whole number from 1"],
  [["--dist", "nowhere"], "nowhere is no build of Millrace"]
])("%j is refused with the reason", async (args, message) => {
  const run = chaos(args)
  expect((await run.exited).code).toBe(1)
  expect(run.stderr()).toContain(message)
})
