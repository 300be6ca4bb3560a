import { Effect, Fiber, Schedule } from "effect"
import { expect, test } from "vitest"
import { Delivery, Handler, Payload, Tx } from "../../src/index.ts"
import { emptyOutcome } from "../../src/record/outcome.ts"
import { readCounts } from "../../src/source/operate/counts.ts"
import { redisSource } from "../../src/source/redis-source.ts"
import { pipeline, range } from "../support/pipeline.ts"
import { until } from "../support/wait.ts"

const run = Effect.runPromise
const texts = (count: number) => range(count).map(String)

test("a redelivery does not wait for the end of its claim, and calls in process get one warning", async () => {
  const p = await pipeline()
  const seen = []
  const handler = Handler.make({
    payload: Payload.text,
    redeliver: { schedule: Schedule.spaced(50) },
    process: Effect.fnUntraced(function* (text) {
      seen.push(text)
      yield* Effect.sleep(20)
      if (text === "0" && (yield* Delivery).count === 1) yield* Effect.fail("429")
    })
  })
  await p.run(handler, texts(130))
  expect(seen.filter((text) => text !== "0")).toEqual(texts(130).slice(1))
  expect(seen.lastIndexOf("0")).toBeLessThan(100)
  expect(p.logs.filter((line) => line.includes("Move them to `prepare`"))).toHaveLength(1)
})

test("a redelivery is due from its failure", async () => {
  const p = await pipeline()
  const source = redisSource(p.queueConfig(), p.redis.client, p.redis.client)
  await p.push(["late", "prompt"])
  const again = (index, failedAtMs) => ({ index, delayMs: 60_000, failures: 1, firstFailedAt: 1, failedAtMs })
  const redeliveries = [again(0, performance.now() - 60_010), again(1, performance.now())]
  await run(source.acknowledge(await run(source.claim("a", 2)), { ...emptyOutcome(), redeliveries }))
  expect((await run(source.claim("b", 2))).records.map(String)).toEqual(["late"])
})

const afterCommit = (effect, options = {}) =>
  Handler.make({ payload: Payload.text, process: (text) => Tx.afterCommit(effect(text)), ...options })

test("slow afterCommit effects run in order, and a shutdown leaves uncommitted what it cannot reach", async () => {
  const p = await pipeline()
  const done = []
  await p.push(texts(2_000))
  const worker = p.start(
    afterCommit((text) =>
      Effect.delay(
        Effect.sync(() => done.push(text)),
        20
      )
    )
  )
  await until(() => done.length > 0)
  await worker.stop()
  const { totals, inFlight } = await run(readCounts(p.redis.client, { name: "q" }))
  expect(done).toEqual(texts(totals.stored))
  expect(inFlight).toBeGreaterThan(1_800)
})

test("with `concurrency` they run side by side, and a stop says how many it drops", async () => {
  const p = await pipeline()
  let started = 0
  await p.push(texts(10))
  const worker = p.start(
    afterCommit(() => Effect.suspend(() => (++started <= 2 ? Effect.void : Effect.never)), { concurrency: 3 })
  )
  await until(() => started === 5)
  await run(Fiber.interrupt(worker.fiber))
  expect([started, p.logs]).toEqual([
    5,
    expect.arrayContaining([expect.stringMatching(/^Dropped 8 Tx.afterCommit effects/)])
  ])
})
