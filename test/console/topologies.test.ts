import { integer, pgTable } from "drizzle-orm/pg-core"
import { Effect, Schema } from "effect"
import { expect, test } from "vitest"
import type { QueueConfig } from "../../src/config/config.ts"
import { path } from "../../src/console/core/path.ts"
import { Handler, Payload, Tx } from "../../src/index.ts"
import { readStatus } from "../../src/source/operate/status.ts"
import { fieldsOf, testConsole } from "../support/console.ts"
import { elementsOf } from "../support/html.ts"
import { pipeline, push } from "../support/pipeline.ts"
import { clusterRedis, sentinelRedis } from "../support/topologies.ts"
import { until } from "../support/wait.ts"

const items = pgTable("items", { n: integer() })
const handler = Handler.make({
  models: { items },
  payload: Payload.json(Schema.Struct({ n: Schema.Int })),
  process: (item) => Tx.add(items, item)
})
const STREAM = { source: "stream", group: "g", field: "data" } as const

/** A console and workers for these queues. Each of a queue's steps goes through the pages, and checks the servers. */
const setUp = async (redis, queues: Record<string, Partial<QueueConfig>>) => {
  const servers = await pipeline("CREATE TABLE items (n int CONSTRAINT positive CHECK (n > 0))", { redis })
  const handlers = Object.fromEntries(Object.keys(queues).map((name) => [name, handler]))
  const site = await testConsole({ db: servers.db, redis, handlers, queues })
  const showing = (address: string, pattern: RegExp) =>
    until(async () => {
      const page = await site.get(address)
      expect(page.text).toMatch(pattern)
      return page
    }, `${pattern} at ${address}`)

  const stepsOf = (name: string) => {
    const queue = servers.queueConfig({ ...queues[name], name })
    const [own, list] = [path`/queues/${name}`, path`/dead-letters/${name}`]
    const status = () => Effect.runPromise(readStatus(redis.client, queue))
    const valuesAt = async (address: string, field: string) =>
      elementsOf((await site.get(address)).body, "input").flatMap((it) => (it.name === field ? it.value : []))

    const fill = async () => {
      await push(redis.client, queue, [{ n: 1 }, { n: -1 }, { n: -2 }, { n: "two" }, "not JSON"])
      await showing(own, /Waiting 5 In flight 0/)
      const worker = servers.start(handler, queue)
      await showing(
        own,
        /Waiting 0 In flight 0 .* Stored 1 .* Dead letters 4 .* Leading reasons .* 2 refused .* 1 live/
      )
      await worker.stop()
    }

    const pauseAndResume = async () => {
      expect((await site.post(`${own}/pause`)).message).toMatch(/^Paused/)
      expect((await status()).state).toBe("paused")
      await showing(own, /paused .* Resume/)
      expect((await site.post(`${own}/resume`)).message).toMatch(/^Resumed/)
      expect((await status()).state).not.toBe("paused")
    }

    const repair = async () => {
      const { body } = await showing(own, /Leading reasons/)
      const group = elementsOf(body, "a").find(({ text }) => text.includes("positive")).href
      const [through] = await valuesAt(group, "through")
      const whole = { through, group: new URL(group, "http://console").searchParams.get("group") }
      expect((await site.post(`${list}/replay`, whole)).message).toBe("Replayed 2 dead letters.")

      const edit = `${list}/letters/${await valuesAt(`${list}?q=two`, "letter")}/edit`
      const form = (await site.get(edit)).body
      const [field] = [...fieldsOf(form)].find(([, value]) => value === '"two"')
      expect((await site.post(edit, fieldsOf(form, { [field]: "2" }))).message).toContain("as edited")

      const asked = await site.post(`${list}/drop`, { letter: await valuesAt(list, "letter") })
      expect((await site.post(`${list}/drop`, fieldsOf(asked.body))).message).toBe("Dropped 1 dead letter.")
      expect(await status()).toMatchObject({ dead: 0 })
      await showing(list, /No dead letters/)

      expect((await site.post("/try", { queue: name, record: '{"n":3}' })).text).toContain("would be stored")
    }

    const drain = async () => {
      servers.start(handler, queue)
      await showing(own, /Waiting 0 In flight 0 .* Stored 4 .* Dead letters 0 /)
    }
    return { fill, pauseAndResume, repair, drain }
  }

  const each = async (step: keyof ReturnType<typeof stepsOf>) =>
    void (await Promise.all(Object.keys(queues).map((name) => stepsOf(name)[step]())))

  /** Each queue's replayed and edited records are stored once, and its dropped and tried ones never. */
  const expectRepaired = async () => {
    await servers.db.query("ALTER TABLE items DROP CONSTRAINT positive")
    await each("drain")
    const count = Object.keys(queues).length
    const rows = await servers.db.query("SELECT n, count(*)::int FROM items GROUP BY n ORDER BY n")
    expect(rows).toEqual([-2, -1, 1, 2].map((n) => ({ n, count })))
    await showing("/", new RegExp(`^(?!.*unavailable).* Stored ${4 * count} `))
  }
  return { site, showing, each, expectRepaired }
}

test("on Sentinel, the console shows and repairs lists and streams, and follows a failover", async () => {
  const redis = await sentinelRedis()
  const { site, showing, each, expectRepaired } = await setUp(redis, { list: {}, stream: STREAM })
  await each("fill")
  await each("pauseAndResume")
  await showing("/dead-letters", /list 4 stream 4/)

  await redis.replicated()
  await Effect.runPromise(redis.primary.server.stop("crash"))
  await showing("/", /Redis is unavailable/)
  expect((await site.post("/queues/list/pause")).message).toMatch(/^Cannot pause/)
  await redis.failover("detected")
  await showing("/", /^(?!.*unavailable).* Dead letters 8 /)

  await each("pauseAndResume")
  await each("repair")
  await expectRepaired()
})

test("on Cluster, it does so for queues on every shard, and follows a slot that moves", async () => {
  const redis = await clusterRedis()
  const queues = { b: {}, "{c}:events": STREAM, a: {} }
  expect(await Promise.all(Object.keys(queues).map(redis.shardOf))).toEqual([0, 1, 2])
  const { showing, each, expectRepaired } = await setUp(redis, queues)
  await each("fill")
  await each("pauseAndResume")
  await showing("/", /Stored 3 .* Dead letters 12 /)

  await redis.moveSlot("b")
  await showing("/dead-letters", /b 4 \{c\}:events 4 a 4/)
  await showing("/", /^(?!.*unavailable).* Dead letters 12 /)
  await each("repair")
  await expectRepaired()
})
