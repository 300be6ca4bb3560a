import { test } from "vitest"
import { deployment } from "../deployment.ts"
import { saveFixture } from "../fixture.ts"
import { finishWork, leaveWork, report } from "../handover.ts"
import { released } from "./build.ts"

test("the release makes the fixture, and can finish that work itself", async () => {
  const it = await deployment()
  const millrace = it.install(released)
  await leaveWork(it, millrace)
  await saveFixture(it, await report(millrace))
  await finishWork(it, millrace)
})
