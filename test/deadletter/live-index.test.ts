import { createHash } from "node:crypto"
import { Effect } from "effect"
import { expect, test } from "vitest"
import { makeReason } from "../../src/batch/failure.ts"
import { openIndex } from "../../src/deadletter/live-index.ts"
import { byReason } from "../../src/deadletter/reason.ts"
import { replayDeadLetters } from "../../src/deadletter/remove.ts"
import { queueKeys } from "../../src/redis/keys.ts"
import { range } from "../support/pipeline.ts"
import { runScoped, testRedis } from "../support/servers.ts"
import { until } from "../support/wait.ts"

const queue = { name: "q" }
const keys = queueKeys(queue, false)
const run = Effect.runPromise
const sha1 = (text: string) => createHash("sha1").update(text).digest("hex")
const numbers = (count: number, from = 0) => range(count).map((i) => String(from + i))

const setUp = async (texts: Array<string>, limits?) => {
  const { client } = await testRedis()
  let clock = 0
  const reason = (text: string) =>
    JSON.stringify({
      ...makeReason(Number(text) % 2 ? "refused" : "defect", "no"),
      time: new Date(++clock).toISOString()
    })
  const bury = (some: Array<string>) =>
    client
      .multi()
      .lpush(keys.errors, ...some)
      .hset(keys.reasons, ...some.flatMap((text) => [sha1(text), reason(text)]))
      .hincrby(keys.meta, "dead", some.length)
      .exec()
  await bury(texts)
  const index = await runScoped(openIndex(client, queue, limits))
  const letters = async () => [...(await run(index.lookFully)).letters]
  const list = async (key = keys.errors) => (await client.lrange(key, 0, -1)).reverse()
  const known = async () => (await letters()).map((it) => it.summary.text)
  return { client, index, bury, letters, list, known }
}

test("the index follows pushes, trims, replays and deletions by other tools, and the survivors keep their serials", async () => {
  const { client, bury, letters, list, known } = await setUp(numbers(5000))
  const survivor = (await letters())[4000]
  const changes = [
    () => client.lpush(keys.errors, "plain"),
    () => client.rpop(keys.errors, 7),
    () => client.lrem(keys.errors, 1, "2500"),
    () => client.multi().lrem(keys.errors, 1, "3000").lpush(keys.errors, "same length").exec(),
    () => client.lpop(keys.errors, 3),
    () => client.rpush(keys.errors, "at the old end"),
    () => run(replayDeadLetters(client, queue, byReason(["refused"]))).then(() => bury(["1", "3"]))
  ]
  for (const change of changes) {
    await change()
    expect((await known()).join()).toBe((await list()).join())
    expect(await letters()).toContain(survivor)
  }
  await client.multi().del(keys.errors).lpush(keys.errors, "a", "b").exec()
  expect(await known()).toEqual(["a", "b"])
})

test("after any seeded mix of changes among twins, the index comes to equal the list", async () => {
  let seed = 7
  const random = (below: number) => {
    seed = (seed * 48_271) % 2_147_483_647
    return seed % below
  }
  const some = (count: number) => range(count).map(() => String(random(12)))
  const { client, index, bury, letters, list, known } = await setUp(some(20))
  for (const _ of range(150)) {
    const changes = [
      () => bury(some(1 + random(3))),
      () => client.lpush(keys.errors, ...some(1 + random(2))),
      () => client.rpop(keys.errors, random(4)),
      () => client.lrem(keys.errors, random(3) - 1, String(random(12))),
      () => client.ltrim(keys.errors, 0, 20)
    ]
    for (const _ of range(1 + random(3))) await changes[random(changes.length)]()
    expect(await known()).toEqual(await list())
    const chosen = (await letters()).filter(() => random(20) === 0)
    expect(await run(index.take(chosen, "drop"))).toBe(chosen.length)
    expect(await known()).toEqual(await list())
  }
})

test("a change that the probes miss among many twins is found by the sweep", async () => {
  const texts = range(3000).map((i) => (i === 1501 ? "odd one" : "same"))
  const { client, list, known } = await setUp(texts)
  await known()
  await client.rpop(keys.errors)
  const expected = (await list()).join()
  await until(async () => (await known()).join() === expected)
})

test("a letter that others moved is still the one taken, and one that they took is not replaced by another", async () => {
  const { client, index, letters, list } = await setUp(numbers(3000))
  const before = await letters()
  await client.rpop(keys.errors, 10)
  expect(await run(index.take([before[5], before[2000]], "replay"))).toBe(1)
  expect(await list("q")).toEqual(["2000"])
  await client.lrem(keys.errors, 1, "100")
  expect(String((await run(index.read(before[2999])))?.bytes)).toBe("2999")
  expect(await run(index.read(before[100]))).toBeUndefined()
})

test("a record that another tool replayed and that failed again is a new dead letter", async () => {
  const { client, index, bury, letters } = await setUp(["1", "2"])
  const [, before] = await letters()
  await client.lpop(keys.errors)
  await bury(["2"])
  expect((await letters())[1].serial).toBeGreaterThan(before.serial)
  expect(await run(index.take([before], "drop"))).toBe(0)
})

test("a reason goes with its last twin, unless another has just come", async () => {
  const { client, index, bury, letters } = await setUp(["1", "1", "2", "3"])
  const [first, twin, other] = await letters()
  await run(index.take([first], "drop"))
  expect(await client.hlen(keys.reasons)).toBe(3)
  await bury(["2"])
  await run(index.take([twin, other], "drop"))
  expect((await client.hkeys(keys.reasons)).sort()).toEqual([sha1("2"), sha1("3")].sort())
})

test("past its limits the index keeps the newest and the start of each, and takes in older ones as those go", async () => {
  const texts = numbers(250).map((text) => text.padEnd(2000, "x"))
  const { index, bury, letters, list } = await setUp(texts, { maxLetters: 100, maxChars: 50_000 })
  await letters()
  await bury(["new"])
  expect(await run(index.lookFully)).toMatchObject({ total: 251, skipped: 151, letters: { length: 100 } })
  expect((await letters())[0].summary).toMatchObject({ isCut: true, text: texts[151].slice(0, 500) })
  for (const count of [100, 100, 51]) expect(await run(index.take(await letters(), "replay"))).toBe(count)
  expect((await list("q")).sort()).toEqual([...texts, "new"].sort())
})
