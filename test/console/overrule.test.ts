import { SqlClient } from "@effect/sql"
import { Effect } from "effect"
import { expect, test } from "vitest"
import { Handler } from "../../src/index.ts"
import { millrace } from "../support/cli.ts"
import { testConsole } from "../support/console.ts"
import { pipeline } from "../support/pipeline.ts"
import { until } from "../support/wait.ts"
import { queueProject } from "../support/workers.ts"

const handler = Handler.make({ process: () => Effect.flatMap(SqlClient.SqlClient, (sql) => sql`TABLE "<b>"`) })

const held = async () => {
  const p = await pipeline()
  await p.push(["one", "two"])
  p.start(handler)
  await until(() => p.logs.some((line) => line.includes("run: millrace overrule q")))
  return p
}

test("the console overrules a hold once that is confirmed, and not for a read-only user", async () => {
  const p = await held()
  const site = await testConsole({ ...p, handlers: { q: handler } })
  const guest = { name: "guest", readOnly: true }
  await until(async () => (await site.get("/queues/q")).body.includes("/queues/q/overrule"))
  expect((await site.get("/queues/q", guest)).body).not.toContain("/overrule")

  const asked = await site.post("/queues/q/overrule")
  expect(asked.body).toContain("Dead-letter up to 2 records?")
  expect(asked.body).not.toContain("<b>")
  const hold = /name="hold" value="(.+?)"/.exec(asked.body)?.[1] ?? ""
  expect((await site.post("/queues/q/overrule", { hold }, guest)).status).toBe(403)
  expect(await p.dead()).toEqual([])

  expect((await site.post("/queues/q/overrule", { hold: [hold, "ended"] })).message).toBe(
    "Overruled the hold. Workers dead-letter up to 2 records. The rest of it had ended, or was overruled already."
  )
  await p.drained()
  expect(await p.dead()).toMatchObject(Array(2).fill({ reason: { sqlstate: "42P01" } }))
  expect((await site.post("/queues/q/overrule", { hold })).message).toContain("has ended")
})

test("the command overrules a hold, and fails when there is none", async () => {
  const p = await held()
  const cwd = queueProject({ db: p.db, redis: p.redis })
  const first = millrace(["overrule", "q"], { cwd })
  expect((await first.exited).code).toBe(0)
  expect(first.stdout()).toMatch(/does not exist.*\nOverruled the hold on "q". Workers dead-letter up to 2 records/)
  await p.drained()
  expect(await p.dead()).toHaveLength(2)
  const second = millrace(["overrule", "q"], { cwd })
  expect((await second.exited).code).toBe(1)
  expect(second.output()).toContain("no record waits for evidence")
})
