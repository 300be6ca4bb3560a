import type { ChildProcess } from "node:child_process"
import { subscribe, unsubscribe } from "node:diagnostics_channel"
import { existsSync } from "node:fs"
import * as Effect from "effect/Effect"
import { expect, onTestFinished, test } from "vitest"
import { makeGuardian } from "../../src/embedded/guardian.ts"

test("the temporary folder goes with the scope, also when the guardian was killed", async () => {
  const started: Array<ChildProcess> = []
  const note = (message: unknown) => started.push((message as { process: ChildProcess }).process)
  subscribe("child_process", note)
  onTestFinished(() => void unsubscribe("child_process", note))

  const scratch = await Effect.runPromise(
    Effect.scoped(
      Effect.map(makeGuardian("program", "SIGTERM"), ({ scratch }) => {
        expect(existsSync(scratch)).toBe(true)
        expect(started.map((shell) => shell.kill("SIGKILL"))).toEqual([true])
        return scratch
      })
    )
  )
  expect(existsSync(scratch)).toBe(false)
})
