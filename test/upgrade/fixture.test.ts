import { expect, test } from "vitest"
import { current, deployment } from "./deployment.ts"
import { loadFixture } from "./fixture.ts"
import { finishWork, report } from "./handover.ts"

test("what release 9d90c05 left in both servers is taken over whole, with its config and its ACL", async () => {
  const it = await deployment()
  const released = await loadFixture(it)
  const millrace = it.install(current)
  const history = () => it.db.query("SELECT id, checksum, applied_at FROM millrace.migrations ORDER BY position")
  const applied = await history()
  expect(applied.map(({ id }) => id)).toEqual(["items_0001", "items_0002", "visits_0001"])

  expect(await report(millrace)).toMatchObject(released)
  await finishWork(it, millrace)
  expect((await history()).slice(0, 4)).toMatchObject([...applied, { id: "visits_0002" }])
})
