import { Effect, FastCheck as fc } from "effect"
import { expect, test, vi } from "vitest"
import { emptyOutcome } from "../../src/record/outcome.ts"
import { openRedis } from "../../src/redis/connection.ts"
import { queueKeys } from "../../src/redis/keys.ts"
import { redisSource } from "../../src/source/redis-source.ts"
import { deadLetters, pipeline, push } from "../support/pipeline.ts"
import { runScoped } from "../support/servers.ts"
import { until } from "../support/wait.ts"

const run = Effect.runPromise
const reason = { kind: "failure", message: "no", time: "2026-01-01T00:00:00.000Z", attempts: 1 } as const
const killing = (indexes: ReadonlyArray<number>) => ({
  ...emptyOutcome(),
  deadLetters: indexes.map((index) => ({ index, reason }))
})

const setUp = async (settings = {}) => {
  const { redis, queueConfig } = await pipeline()
  const [main, blocking] = await runScoped(Effect.all([openRedis(redis.config), openRedis(redis.config)]))
  return { client: redis.client, main, source: redisSource(queueConfig(settings), main, blocking) }
}

test("any records come out in order and whole, through repeats, hand-backs and double acknowledgements", async () => {
  const { client, source } = await setUp()
  const sized = fc.constantFrom(0, 31, 32, 255, 256, 65_535, 65_536).map((size) => Buffer.alloc(size, size))
  const records = fc.array(
    fc.oneof(
      sized,
      fc.uint8Array().map((bytes) => Buffer.from(bytes))
    ),
    { maxLength: 60, size: "max" }
  )
  let holders = 0
  await fc.assert(
    fc.asyncProperty(records, fc.integer({ min: 1, max: 40 }), fc.boolean(), async (pushed, size, handBack) => {
      await client.del("errors-q")
      await push(client, "q", pushed)
      while (true) {
        let claim = await run(source.claim(`h${++holders}`, size))
        if (claim._tag === "Idle") break
        expect((await run(source.claim(claim.holder, size))).id).toBe(claim.id)
        if (handBack) {
          await run(source.handBack(claim.holder))
          const { id } = claim
          claim = await run(source.claim(`h${++holders}`, size))
          expect(claim).toMatchObject({ id, inherited: true, takeovers: 0 })
        }
        expect(claim.records.length).toBeLessThanOrEqual(size)
        const outcome = killing(claim.records.map((_, index) => index))
        expect([await run(source.acknowledge(claim, outcome)), await run(source.acknowledge(claim, outcome))]).toEqual([
          true,
          false
        ])
      }
      const hex = (all) => all.map((bytes) => bytes.toString("hex"))
      expect(hex((await deadLetters(client, "q")).map(({ bytes }) => bytes))).toEqual(hex(pushed))
    }),
    { seed: 1, numRuns: 15 }
  )
})

test("an expired claim is taken over, and its old holder can neither renew it nor hand it back", async () => {
  const { client, source } = await setUp({ leaseSeconds: 0.05 })
  await push(client, "q", ["a"])
  const first = await run(source.claim("first", 10))
  const second = await until(async () => {
    const claimed = await run(source.claim("second", 10))
    return claimed._tag === "Claim" && claimed
  })
  expect(second).toMatchObject({ id: first.id, inherited: true, takeovers: 1 })
  await run(source.handBack("first"))
  expect([await run(source.renew(first)), await run(source.renew(second))]).toEqual([false, true])
})

test("a claim is bounded in bytes, but always holds a record", async () => {
  const { client, source } = await setUp()
  await push(
    client,
    "q",
    [5, 1.5, 1.5, 1.5].map((mebibytes) => Buffer.alloc(mebibytes * 2 ** 20))
  )
  const sizes = []
  for (const holder of "abc") sizes.push((await run(source.claim(holder, 100))).records.length)
  expect(sizes).toEqual([1, 2, 1])
})

test("a claim's emits arrive whole and in order, in few arguments, none too long for the strictest Redis", async () => {
  const { client, main, source } = await setUp()
  await client.config("SET", "proto-max-bulk-len", "1mb")
  await push(client, "q", ["a"])
  const sizes = [0, 700_000, ...fc.sample(fc.nat(600), { seed: 1, numRuns: 3000 }), 700_000, 0]
  const emits = sizes.map((size, i) => ({ queue: "out", base64: Buffer.alloc(size, i).toString("base64") }))
  const claim = await run(source.claim("holder", 1))
  const sent = vi.spyOn(main, "callBuffer")
  await run(source.acknowledge(claim, { ...emptyOutcome(), emits }))
  expect(sent.mock.lastCall[1].length).toBeLessThan(50)
  const arrived = (await client.lrangeBuffer("out", 0, -1)).reverse()
  expect(arrived.map((bytes) => bytes.toString("base64"))).toEqual(emits.map(({ base64 }) => base64))
})

test("a key of another type is named, and nothing is written", async () => {
  const { client, source } = await setUp()
  await push(client, "q", ["a"])
  await client.set("errors-q", "text")
  const claim = await run(source.claim("holder", 10))
  expect(await run(Effect.flip(source.acknowledge(claim, killing([0]))))).toMatchObject({
    badKey: true,
    message: expect.stringContaining('"errors-q" holds a string')
  })
  expect(await run(source.renew(claim))).toBe(true)
})

test("queues that share a hash tag share no key", () => {
  const all = ["a", "{a}", "{a}b"].flatMap((name) => Object.values(queueKeys({ name: name }, false)))
  expect(new Set(all).size).toBe(all.length)
})
