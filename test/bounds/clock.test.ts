import { Effect } from "effect"
import { expect, test } from "vitest"
import { emptyOutcome } from "../../src/record/outcome.ts"
import { redisSource } from "../../src/source/redis-source.ts"
import { queueWith } from "../support/config.ts"
import { push } from "../support/pipeline.ts"
import { testRedis } from "../support/servers.ts"
import { until } from "../support/wait.ts"

const run = Effect.runPromise
const HOUR_MS = 3_600_000

const setUp = async (settings) => {
  const { client } = await testRedis()
  const source = redisSource(queueWith({ leaseSeconds: 30, maxRecordBytes: 100, ...settings }), client, client)
  await push(client, "q", ["a", "b"])
  const next = () =>
    until(async () => {
      const claim = await run(source.claim(crypto.randomUUID(), 1))
      return claim._tag === "Claim" && claim
    })
  /** As if Redis's clock went back an hour: all the times that it has stored are then an hour ahead. */
  const stepBack = async () => {
    for (const key of ["millrace:{q}:leases", "millrace:{q}:delayed"])
      for (const member of await client.zrange(key, 0, -1)) await client.zincrby(key, HOUR_MS, member)
    for (const field of ["paid", "delay_time"])
      if (await client.hexists("millrace:{q}:meta", field))
        await client.hincrbyfloat("millrace:{q}:meta", field, HOUR_MS)
  }
  return { source, next, stepBack }
}

test("a queue with a rate limit goes on after Redis's clock steps back", async () => {
  const { next, stepBack } = await setUp({ rateLimit: 50 })
  await next()
  await stepBack()
  expect((await next()).records.map(String)).toEqual(["b"])
})

test("a dead holder's claim is taken over after Redis's clock steps back", async () => {
  const { next, stepBack } = await setUp({ ordered: true, leaseSeconds: 0.2 })
  const { id } = await next()
  await stepBack()
  expect(await next()).toMatchObject({ id, takeovers: 1 })
})

test("a redelivery comes on time after Redis's clock steps back", async () => {
  const { source, next, stepBack } = await setUp({})
  const redeliveries = [{ index: 0, delayMs: 100, failures: 1, firstFailedAt: 1 }]
  const [first] = [await next(), await next()]
  await run(source.acknowledge(first, { ...emptyOutcome(), redeliveries }))
  await stepBack()
  expect(await next()).toMatchObject({ histories: [{ failures: 1 }], records: [Buffer.from("a")] })
})
