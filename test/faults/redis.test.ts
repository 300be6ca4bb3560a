import { expect, test } from "vitest"
import { deadLetters, push, range } from "../support/pipeline.ts"
import { faultProxy } from "../support/proxy.ts"
import { testDatabase, testRedis } from "../support/servers.ts"
import { until } from "../support/wait.ts"
import { itemsDdl, itemsHandler, queueProject, startRun } from "../support/workers.ts"

const OUTAGE = ["Redis is unavailable", "Redis is back"]
const HOLD = ["is held", "goes on"]

/** A real `run` with the queues "q" and "other", behind a proxy. Negative numbers break the table's CHECK. */
const running = async (settings = {}) => {
  const [db, redis] = await Promise.all([testDatabase(itemsDdl), testRedis(settings)])
  const { client } = redis
  const proxy = await faultProxy(redis)
  const handler = itemsHandler(`if (n === 32) yield* Tx.emit("out", "32")`)
  const run = startRun(
    queueProject({ db, redis: proxy.server, handler, queue: '[queues.other]\nhandler = "./handler"' })
  )
  const stored: Array<number> = []
  const dead: Array<number> = []
  let logged = 0
  const news = () => run.output().slice(logged)

  const send = (records: Array<number>, queue = "q") => {
    for (const n of records) (n < 0 ? dead : stored).push(n)
    return push(
      client,
      queue,
      records.map((n) => ({ n }))
    )
  }
  const drained = (queue: string) => until(async () => (await client.exists(queue, `millrace:{${queue}}:claims`)) === 0)

  /** Waits for the outcome of all that was sent. `events` is what has been logged since the last call. */
  const settled = async (events: Array<string>) => {
    await drained("q")
    expect((await db.query("SELECT n FROM items ORDER BY n")).map(({ n }) => n)).toEqual(stored.sort((a, b) => a - b))
    expect((await deadLetters(client, "q")).map(({ text }) => JSON.parse(text).n).sort()).toEqual(dead.sort())
    const seen = () => news().match(new RegExp([...OUTAGE, ...HOLD, "crashed"].join("|"), "g")) ?? []
    await until(() => seen().length >= events.length, run.output)
    expect(seen()).toEqual(events)
    logged = run.output().length
    expect(run.pids()).toHaveLength(1)
  }
  const says = (text: string) => until(() => news().includes(text), run.output)
  const blockedReads = async () => Number(/blocked_clients:(\d+)/.exec(await client.info("clients"))?.[1])
  const reading = () => until(async () => (await blockedReads()) === 2)
  await send([0])
  await settled([])
  return { db, redis, client, proxy, run, send, drained, settled, says, reading }
}

test("a worker outlasts lost replies, a failover and a silent link, with one effect for each record", async () => {
  const { db, redis, client, proxy, run, send, settled, says, reading } = await running({
    "repl-diskless-sync-delay": "0"
  })
  expect(run.output()).not.toContain("maxmemory-policy")

  // A claim that found nothing does not count, so cut again until one had records.
  for (let n = 100, unseen = false; !unseen; n += 3) {
    await reading()
    const cut = proxy.once(/millrace:\{q\}:meta[\s\S]*maxRecordBytes/, "cut before the reply")
    await send([n, -n - 1, n + 2])
    await cut
    proxy.state.refusing = true
    await says("Redis is unavailable")
    unseen = (await client.hlen("millrace:{q}:claims")) === 1
    proxy.state.refusing = false
    await settled(OUTAGE)
  }

  // Only an acknowledgement carries a dead letter's reason.
  void proxy.once(/23514/, "cut before the reply")
  await send([30, -31, 32])
  await settled(OUTAGE)
  expect(await client.lrange("out", 0, -1)).toEqual(["32"])
  await until(async () => (await db.query("SELECT FROM millrace.ledger")).length === 0)

  await client.script("FLUSH")
  await send([40, -41, 42])
  await settled([])

  const second = await testRedis({ "repl-diskless-sync-delay": "0" })
  const follow = async (replica: typeof redis, primary: typeof redis) => {
    await replica.client.config("SET", "masterauth", primary.config.password)
    await replica.client.replicaof(primary.config.host, primary.config.port)
    await until(async () => (await replica.client.info("replication")).includes("master_link_status:up"))
  }
  await follow(second, redis)
  await reading()
  await second.client.replicaof("NO", "ONE")
  await follow(redis, second)
  await says("Redis is unavailable")
  await client.replicaof("NO", "ONE")
  await send([50, -51, 52])
  await settled(OUTAGE)

  await reading()
  proxy.silenceAll()
  await send([60, -61, 62])
  await settled(OUTAGE)

  run.kill()
  expect(await run.exited).toEqual({ code: 0, signal: null })
  const reported = [...run.output().matchAll(/(\d+) dead letter/g)].reduce((sum, [, count]) => sum + Number(count), 0)
  expect(reported).toBe(await client.llen("errors-q"))
})

test("an evicting policy draws a warning, a full Redis drains, and a key of another type holds only its queue", async () => {
  const { client, run, send, drained, settled, says } = await running({ "maxmemory-policy": "allkeys-lru" })
  expect(run.output().match(/maxmemory-policy is allkeys-lru.*noeviction/g)).toHaveLength(1)

  await client.hset("millrace:{q}:meta", "paused", "1")
  await send(range(3000).map((i) => (i === 1500 ? -1 : 1000 + i)))
  await client.config("SET", "maxmemory-policy", "noeviction")
  await client.config("SET", "maxmemory", "1")
  await expect(client.lpush("q", "more")).rejects.toThrow("OOM")
  await client.hdel("millrace:{q}:meta", "paused")
  await settled([])
  await client.config("SET", "maxmemory", "0")

  await client.set("q", "not a list")
  await says('the Redis key "q" holds a string')
  await send([10, 11], "other")
  await drained("other")
  expect(await client.getdel("q")).toBe("not a list")
  await send([12])
  await settled(HOLD)

  await client.multi().rename("errors-q", "kept").set("errors-q", "not a list").exec()
  await send([20, -21, 22])
  await says('the Redis key "errors-q" holds a string')
  await send([23, 24], "other")
  await drained("other")
  expect(await client.get("errors-q")).toBe("not a list")
  await client.rename("kept", "errors-q")
  await settled(HOLD)
})
