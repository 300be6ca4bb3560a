import { Effect, Either } from "effect"
import { expect, test } from "vitest"
import { decodeConfig } from "../../src/config/decode.ts"
import { parseDocument } from "../../src/config/document.ts"
import { replayDeadLetters } from "../../src/deadletter/remove.ts"
import { emptyOutcome } from "../../src/record/outcome.ts"
import { openRedis } from "../../src/redis/connection.ts"
import { pushRecords } from "../../src/source/operate/push.ts"
import { takeScheduled } from "../../src/source/operate/scheduled-take.ts"
import { redisSource } from "../../src/source/redis-source.ts"
import { queueWith } from "../support/config.ts"
import { range } from "../support/pipeline.ts"
import { FAR_MS, schedule, scheduledIn } from "../support/scheduled.ts"
import { runScoped, testRedis } from "../support/servers.ts"

const run = Effect.runPromise
const reason = { kind: "failure", message: "no", time: "2026-01-01T00:00:00.000Z", attempts: 1 } as const

const setUp = async (settings = {}) => {
  const { client, config } = await testRedis()
  const queue = queueWith({ pushedBy: "rpush", ...settings })
  const [main, blocking] = await runScoped(Effect.all([openRedis(config), openRedis(config)]))
  const source = redisSource(queue, main, blocking)
  return { client, queue, source, claim: (count: number) => run(source.claim(crypto.randomUUID(), count)) }
}

test("records that come by RPUSH during a wait are claimed in their order", async () => {
  const { client, source, claim } = await setUp()
  const waiting = run(source.wait({ ...(await claim(1)), waitMs: 600_000 }))
  await client.rpush("q", 1, 2, 3, 4)
  await waiting
  expect([await claim(3), await claim(3)].map(({ records }) => records.join())).toEqual(["1,2,3", "4"])
})

test("all that Millrace adds goes behind the waiting records, and dead letters keep their newest on the left", async () => {
  const { client, queue, source, claim } = await setUp({ cron: "@yearly" })
  await client.rpush("q", "dead 1", "dead 2", "first", "waiting")
  const deadLetters = [0, 1].map((index) => ({ index, reason }))
  await run(source.acknowledge(await claim(2), { ...emptyOutcome(), deadLetters }))
  expect(await client.lrange("errors-q", 0, -1)).toEqual(["dead 2", "dead 1"])
  await run(replayDeadLetters(client, queue, () => true))
  await run(pushRecords(client, queue, [Buffer.from("pushed 1"), Buffer.from("pushed 2")]))
  await schedule(client, queue, [
    ["due", { atMs: 0 }],
    ["run now", { atMs: FAR_MS }]
  ])
  await claim(1)
  await run(takeScheduled(client, queue, { ids: (await scheduledIn(client, queue)).map(({ id }) => id) }, "run-now"))
  await run(source.cron.pushDue)
  await client.hset("millrace:{q}:cron", "done", 1)
  await run(redisSource(queue, client, client).cron.pushDue)
  expect(await client.lrange("q", 0, -1)).toEqual([
    ...["waiting", "dead 1", "dead 2", "pushed 1", "pushed 2", "due", "run now"],
    expect.stringMatching(/^\{"at":/)
  ])
})

test("witnesses are sampled oldest first, among the records that came since the last look", async () => {
  const { client, source } = await setUp()
  const peek = async (cursor?: string) => {
    const peeked = await run(source.witnesses.peek(cursor, [1, 2, 0, 1]))
    return { cursor: peeked.cursor, texts: peeked.records.map(({ bytes }) => String(bytes)) }
  }
  await client.rpush("q", ...range(10))
  const first = await peek()
  await client.rpush("q", "a", "b", "c", "d", "e")
  expect([first.texts, (await peek(first.cursor)).texts]).toEqual([
    ["1", "2", "9"],
    ["b", "c", "e"]
  ])
})

test("a setting of the other kind of queue is named", () => {
  const decode = (lines: string) =>
    decodeConfig(Either.getOrThrow(parseDocument("/m.toml", Buffer.from(`[queues.q]\nhandler = "h"\n${lines}`))), {})
  expect(decode('source = "stream"\npushed_by = "lpush"').errors).toEqual([
    expect.stringMatching(/^queues.q.pushed_by: is for a list/)
  ])
  expect(decode('field = "*"').warnings).toContain(
    'queues.q.field: has no effect on a list. Set queues.q.source to "stream"'
  )
})
