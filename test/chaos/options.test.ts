import { expect, test } from "vitest"
import { script } from "../demo/script.ts"

test.each([
  [["--records", "many"], "--records must be a whole number"],
  [["--seeds", "0"], "--seeds must be a whole number from 1"],
  [["--dist", "nowhere"], "nowhere is no build of Millrace"]
])("%j is refused with the reason", async (args, message) => {
  const run = script("chaos", args)
  expect((await run.exited).code).toBe(1)
  expect(run.stderr()).toContain(message)
})
