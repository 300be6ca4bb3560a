import { Effect, Stream } from "effect"
import { Delivery, Handler } from "millrace"
import { expect, test } from "vitest"
import { scanFrom } from "../../src/deadletter/place.ts"
import { readDeadLetters } from "../../src/deadletter/read.ts"
import { dropDeadLetters } from "../../src/deadletter/remove.ts"
import { readCounts } from "../../src/source/operate/counts.ts"
import { setPaused } from "../../src/source/operate/pause.ts"
import { readStatus } from "../../src/source/operate/status.ts"
import { redisSource } from "../../src/source/redis-source.ts"
import { pipeline } from "../support/pipeline.ts"

// The literals here are what released versions have left in users' servers. Add to them, and never edit them.

const run = Effect.runPromise
const REASON =
  '{"kind":"refused","message":"no","detail":"Failing row","attempts":2,"path":["a",0],"sqlstate":"23514",' +
  '"time":"2026-01-01T00:00:00.000Z"}'

/** Notes each delivery. */
const noting = (seen: Array<unknown>) =>
  Handler.make({
    process: (bytes) => Effect.map(Delivery, (it) => seen.push([String(Buffer.from(bytes)), it.count, it.entryId]))
  })

test("a half-committed claim, a delayed record and a reason in format 1 are taken up whole", async () => {
  const p = await pipeline()
  const { client } = p.redis
  const id = "1767225600000001-holder"
  const info = '{"inherited":false,"takeovers":0,"count":5,"rejects":[[4,"too large"]],"holder":"holder"}'
  await client
    .multi()
    .hset("millrace:{q}:meta", { format: "1", origin: "origin", stored: "10", dead: "1", redelivered: "2" })
    .hset("millrace:{q}:claims", id, info)
    .hset("millrace:{q}:holders", "holder", id)
    .zadd("millrace:{q}:leases", 1767225615000, id)
    .hset("millrace:{q}:records", id, Buffer.from("\x95\xa4dead\xa5again\xa4done\xa4left\xa5large", "latin1"))
    .zadd("millrace:{q}:delayed", 1767225601000, "1767225500000001-other:000000007 2 1767225500000 - a delayed one")
    .lpush("errors-q", "abc")
    .hset("millrace:{q}:reasons", "a9993e364706816aba3e25717850c26c9cd0d89d", REASON)
    .exec()
  await p.db.query(
    "INSERT INTO millrace.ledger (claim, first_index, end_index, origin, outcome) VALUES ($1, 0, 3, 'origin', $2)",
    [
      id,
      `{"deadLetters":[{"index":0,"reason":${REASON}}],` +
        '"redeliveries":[{"index":1,"failures":1,"firstFailedAt":1767225600000,"delayMs":0}],' +
        '"emits":[{"queue":"out","base64":"ZW1pdHRlZA=="}]}'
    ]
  )

  const seen = []
  const dead = await p.run(noting(seen), [])
  expect(seen.sort()).toEqual([
    ["a delayed one", 3, undefined],
    ["again", 2, undefined],
    ["left", 1, undefined]
  ])
  expect(dead.map(({ text, reason }) => [text, reason])).toEqual([
    ["abc", JSON.parse(REASON)],
    ["dead", JSON.parse(REASON)],
    ["large", expect.objectContaining({ kind: "undecodable", message: "too large" })]
  ])
  expect(await client.lrange("out", 0, -1)).toEqual(["emitted"])
  expect((await run(readCounts(client, { name: "q" }))).totals).toEqual({ stored: 14, dead: 3, redelivered: 3 })
})

test("a stream's claim of redeliveries and its replayed dead letter in format 1 are taken up whole", async () => {
  const p = await pipeline()
  const id = "1767225600000001-holder"
  const info = '{"inherited":true,"takeovers":1,"count":2,"histories":["4 1767225500000","0 0"]}'
  const records = { [id]: Buffer.from("\x92\xa1a\xa1b", "latin1"), [`${id}:ids`]: "1767225400000-3 -" }
  await p.redis.client
    .multi()
    .hset("millrace:{app}:{app}s:group:g:meta", { format: "1", origin: "origin" })
    .hset("millrace:{app}:{app}s:group:g:claims", id, info)
    .zadd("millrace:{app}:{app}s:group:g:leases", 0, id)
    .hset("millrace:{app}:{app}s:group:g:records", records)
    .zadd("millrace:{app}:{app}s:group:g:delayed", 1767225601000, "replay:0000000000000001 0 0 - c")
    .exec()
  const seen = []
  await p.run(noting(seen), [], { name: "{app}s", source: "stream", group: "g" })
  expect(seen.sort()).toEqual([
    ["a", 5, "1767225400000-3"],
    ["b", 1, undefined],
    ["c", 1, undefined]
  ])
})

test("a queue's keys carry their format, and a newer one is refused with the fix, and left as it is", async () => {
  const p = await pipeline()
  const { client } = p.redis
  const queue = p.queueConfig()
  const source = redisSource(queue, client, client)
  await run(source.claim("first", 1))
  expect(await client.hget("millrace:{q}:meta", "format")).toBe("1")

  await client.multi().hset("millrace:{q}:meta", "format", "2").lpush("q", "a").lpush("errors-q", "b").exec()
  const message = 'the Redis key "millrace:{q}:meta" is in format 2, and we know 1. Upgrade Millrace'
  const uses = [
    source.claim("second", 1),
    setPaused(client, queue, true),
    Stream.runDrain(readDeadLetters(client, queue)),
    scanFrom(client, queue, { probes: [], passed: 0, headBytes: 1 }),
    dropDeadLetters(client, queue, () => true)
  ]
  for (const use of uses) expect((await run(Effect.flip(use))).message).toBe(message)
  expect(await run(readStatus(client, queue))).toMatchObject({ state: "held", cause: message, waiting: 1, dead: 1 })
})
