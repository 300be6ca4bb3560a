import { createHash } from "node:crypto"
import { Effect } from "effect"
import { expect, test } from "vitest"
import { makeReason } from "../../src/batch/failure.ts"
import { startCursor } from "../../src/deadletter/cursor.ts"
import { patternOf } from "../../src/deadletter/pattern.ts"
import { byReason } from "../../src/deadletter/reason.ts"
import { dropDeadLetters, replayDeadLetters } from "../../src/deadletter/remove.ts"
import { queueKeys } from "../../src/redis/keys.ts"
import { acknowledge } from "../../src/source/acknowledge.ts"
import { deadLetters, range } from "../support/pipeline.ts"
import { testRedis } from "../support/servers.ts"

const keys = queueKeys({ name: "q" }, false)
const run = Effect.runPromise
const sha1 = (text: string) => createHash("sha1").update(text).digest("hex")
const isOdd = (text: string) => Number(text) % 2 === 1

/** Odd numbers are refused, and even ones are defects. */
const setUp = async (count: number) => {
  const { client } = await testRedis()
  const [odd, even] = [makeReason("refused", "no"), makeReason("defect", "no")].map((it) => JSON.stringify(it))
  const bury = (texts: Array<string>) =>
    client
      .multi()
      .lpush(keys.errors, ...texts)
      .hset(keys.reasons, ...texts.flatMap((text) => [sha1(text), isOdd(text) ? odd : even]))
      .hincrby(keys.meta, "dead", texts.length)
      .exec()
  const all = range(count).map(String)
  for (let at = 0; at < count; at += 5000) await bury(all.slice(at, at + 5000))
  return { client, all, bury, list: async (key: string) => (await client.lrange(key, 0, -1)).reverse() }
}

test("a replay by reason over many pages keeps both orders and only the reasons of those left", async () => {
  const { client, all, list } = await setUp(10_000)
  await client.lpush("q", "waiting")
  expect(await run(replayDeadLetters(client, { name: "q" }, byReason(["refused"])))).toBe(5_000)
  expect((await list("q")).join()).toBe(["waiting", ...all.filter(isOdd)].join())
  expect((await list(keys.errors)).join()).toBe(all.filter((it) => !isOdd(it)).join())
  expect(await client.hlen(keys.reasons)).toBe(5_000)
})

test("two replays at once double nothing, and leave records that fail again with their reasons", async () => {
  const { client, all, bury, list } = await setUp(4000)
  const start = await run(startCursor(client, { name: "q" }))
  const again: Array<string> = []
  const select = ({ digest }) => {
    if (digest === sha1("2500") && again.push("1")) void bury(["1"])
    return true
  }
  await Promise.all([1, 2].map(() => run(replayDeadLetters(client, { name: "q" }, select, start))))
  expect(await list("q")).toEqual(all)
  expect(again.length).toBeGreaterThan(0)
  expect((await deadLetters(client, "q")).map((it) => [it.text, it.reason?.kind])).toEqual(
    again.map((text) => [text, "refused"])
  )
  expect(await client.hkeys(keys.reasons)).toEqual([sha1("1")])
})

test("pops by another tool during a replay make it neither skip a dead letter nor take a new one", async () => {
  const { client, all, bury, list } = await setUp(3000)
  const select = (letter) => {
    if (letter.digest === sha1("1500")) void Promise.all([client.rpop(keys.errors, 7), bury(["9001", "9003"])])
    return byReason(["refused"])(letter)
  }
  await run(replayDeadLetters(client, { name: "q" }, select))
  expect(await list("q")).toEqual(all.filter(isOdd))
  expect(await list(keys.errors)).toEqual([...all.filter((it) => !isOdd(it)).slice(7), "9001", "9003"])
  // It had passed the popped ones, so their reasons go with the next removal.
  await run(dropDeadLetters(client, { name: "q" }, () => false))
  expect(await client.hlen(keys.reasons)).toBe(1495)
})

test("a replay that dies part of the way leaves each record in one list, and a twin with its reason", async () => {
  const { client, all, bury, list } = await setUp(2000)
  await bury(["1"])
  const select = (letter) => {
    if (letter.digest === sha1("1500")) throw new Error("killed")
    return byReason(["refused"])(letter)
  }
  await expect(run(replayDeadLetters(client, { name: "q" }, select))).rejects.toThrow("killed")
  const moved = await list("q")
  expect(moved).toEqual(all.slice(0, 1000).filter(isOdd))
  expect(await list(keys.errors)).toEqual([...all.filter((it) => !moved.includes(it)), "1"])
  expect((await deadLetters(client, "q")).at(-1)?.reason?.kind).toBe("refused")
})

test("a replay by reason deep in a long list deletes only near its ends, and keeps both orders", async () => {
  const { client, all, bury, list } = await setUp(36_000)
  const start = await run(startCursor(client, { name: "q" }))
  await bury(["later"])
  expect(await run(replayDeadLetters(client, { name: "q" }, byReason(["refused"]), start))).toBe(18_000)
  expect((await list("q")).join()).toBe(all.filter(isOdd).join())
  expect((await list(keys.errors)).join()).toBe([...all.filter((it) => !isOdd(it)), "later"].join())
  expect(await client.hlen(keys.reasons)).toBe(18_001)
  expect(Number(await client.hget(keys.meta, "rotated"))).toBe(18_001)
})

test("after a long replay dies, the next command restores the order, and a reader that it overtook fails", async () => {
  const { client, all, list } = await setUp(36_000)
  const overtaken = await run(startCursor(client, { name: "q" }))
  const select = (letter) => {
    if (letter.digest === sha1("30500")) throw new Error("killed")
    return byReason(["refused"])(letter)
  }
  await expect(run(replayDeadLetters(client, { name: "q" }, select))).rejects.toThrow("killed")
  expect((await list(keys.errors))[0]).toBe("30000")
  await expect(run(dropDeadLetters(client, { name: "q" }, () => true, overtaken))).rejects.toThrow("another command")
  await client.hset(keys.meta, "rotation_at", 0)
  await run(replayDeadLetters(client, { name: "q" }, byReason(["refused"])))
  expect((await list("q")).join()).toBe(all.filter(isOdd).join())
  expect((await list(keys.errors)).join()).toBe(all.filter((it) => !isOdd(it)).join())
  expect(await client.hlen(keys.reasons)).toBe(18_000)
})

test("replay and drop work on a full Redis", async () => {
  const { client, list } = await setUp(4)
  await client.config("SET", "maxmemory", "1")
  await expect(client.lpush("q", "x")).rejects.toThrow("OOM")
  await run(replayDeadLetters(client, { name: "q" }, byReason(["refused"])))
  expect(await run(dropDeadLetters(client, { name: "q" }, byReason([])))).toBe(2)
  expect(await list("q")).toEqual(["1", "3"])
  expect(await client.exists(keys.errors, keys.reasons)).toBe(0)
})

test.each([0, 2])("a new dead letter clears the reasons of popped ones, with %i left", async (left) => {
  const { client } = await setUp(1500)
  await client.rpop(keys.errors, 1500 - left)
  await client.hset(keys.claims, "c", '{"count":1}')
  await client.eval('redis.call("HSET", KEYS[1], "c", cmsgpack.pack({"new"}))', 1, keys.records)
  const outcome = { deadLetters: [{ index: 0, reason: makeReason("crash", "x") }], redeliveries: [], emits: [] }
  await run(acknowledge(client, { name: "q" }, { id: "c", records: [Buffer.from("new")], histories: [] }, outcome, []))
  expect(await client.hlen(keys.reasons)).toBe(left + 1)
  expect((await deadLetters(client, "q")).filter((it) => it.reason)).toHaveLength(left + 1)
})

test.each([
  ['a[1]: expected number, got "x"', 'a[20]: expected number, got "y \\" z"', true],
  [
    'invalid JSON: Unexpected token \'a\', "a"b" is not valid JSON',
    "invalid JSON: Unexpected token '<', \"<p>\"...",
    true
  ],
  ["Unterminated string in JSON at position 7", "Unterminated string in JSON at position 81", true],
  ['invalid input syntax for type uuid: "a"b"', 'invalid input syntax for type uuid: "c"', true],
  ["can't find 'ann' at 2024-01-01T10:00:00Z", "can't find 'bo' at 2025-02-01T11:00:00.5Z", true],
  ["unknown customer ann@example.org.", "unknown customer b.o+1@mail.co.uk.", true],
  ["no order ord_8Fk2 at https://a.test/x", "no order 17 at /var/b", true],
  ["cannot reach a.example.com", "cannot reach 10.0.0.1", true],
  ["S3Error: denied", "Ec2Error: denied", false],
  ["ERR_BAD_REQUEST", "ERR_BAD_RESPONSE", false],
  ['violates check constraint "positive"', 'violates check constraint "short"', false],
  ["not valid UTF-8", "not valid UTF-16", false],
  ["out of range for int4", "out of range for int8", false]
])("%s and %s share a group: %s", (a, b, same) => {
  expect(patternOf(makeReason("failure", a)).wideId === patternOf(makeReason("failure", b)).wideId).toBe(same)
})
