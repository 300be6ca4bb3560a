import { Effect, Schema } from "effect"
import { Handler, Payload } from "millrace"
import { expect, test } from "vitest"
import { watchOrigin } from "../../src/source/origin.ts"
import { pipeline } from "../support/pipeline.ts"
import { testRedis } from "../support/servers.ts"
import { until } from "../support/wait.ts"

const META = "millrace:{q}:meta"

test("ledger rows that a restart without persistence leaves are pruned, and another Redis's are not", async () => {
  const p = await pipeline(undefined, { redis: testRedis({ appendonly: "no", save: "" }) })
  const origins = async () => (await p.db.query("SELECT DISTINCT origin FROM millrace.ledger")).map((it) => it.origin)
  p.start(Handler.make({ payload: Payload.json(Schema.Number), process: () => Effect.void }))
  await p.push([1])
  await p.drained()
  await until(async () => (await origins()).length === 0)
  const origin = await p.redis.client.hget(META, "origin")
  await Effect.runPromise(p.redis.server.stop("crash"))
  const insert = "INSERT INTO millrace.ledger VALUES ('lost', 0, 1, $1, '{}'), ('alive', 0, 1, 'elsewhere', '{}')"
  await p.db.query(insert, [origin])
  await Effect.runPromise(p.redis.server.start)
  await p.push([2])
  await until(async () => !(await origins()).includes(origin))
  expect(await origins()).toContain("elsewhere")
})

test("an origin is not taken for lost when the address leads elsewhere while its own Redis has a log", async () => {
  const [first, second] = await Promise.all([testRedis(), testRedis()])
  let { client } = first
  const address = { isCluster: false, callBuffer: (...args) => client.callBuffer(...args) }
  const noteOrigin = watchOrigin(address, { name: "q" })
  const lostOnSeeing = async (origin: string) => {
    await client.hset(META, "origin", origin)
    return Effect.runPromise(noteOrigin(origin))
  }
  expect(await lostOnSeeing("first")).toEqual([])
  client = second.client
  expect(await lostOnSeeing("second")).toEqual([])
  expect(await lostOnSeeing("after a flush")).toEqual(["second"])
  expect(await lostOnSeeing("second")).toEqual(["after a flush"])
})
