import { randomBytes, randomInt } from "node:crypto"
import { createServer } from "node:net"
import { Cluster, Redis } from "ioredis"
import { onTestFinished } from "vitest"
import type { RedisConfig } from "../../src/config/config.ts"
import { type RedisServerOptions, startRedis } from "../../src/embedded/redis.ts"
import { runScoped } from "./servers.ts"
import { until } from "./wait.ts"

const SLOTS = 16_384
const patient = { retryStrategy: () => 20, maxRetriesPerRequest: null }
const defaults = { host: "localhost", port: 6379, database: 0, ssl: false }

const forTest = <Client extends Redis | Cluster>(client: Client) => {
  // Tests stop servers on purpose.
  client.on("error", () => {})
  onTestFinished(() => client.disconnect())
  return client
}

/** One process, and a client that talks to it alone. */
const startNode = async (options: RedisServerOptions) => {
  const settings = { appendonly: "no", "repl-diskless-sync-delay": 0, ...options.settings }
  const server = await runScoped(startRedis({ ...options, settings }))
  const { host, port, password } = server
  return { server, address: `${host}:${port}`, client: forTest(new Redis({ host, port, password, ...patient })) }
}

/** A primary, its replica and a Sentinel. `primary` and `replica` keep their names after a failover. */
export const sentinelRedis = async () => {
  const name = "events"
  const password = randomBytes(16).toString("hex")
  const primary = await startNode({ password, settings: { masterauth: password } })
  const { host, port } = primary.server
  const replica = await startNode({ password, settings: { masterauth: password, replicaof: `${host} ${port}` } })
  /** Waits until the replica has all that the primary has now. */
  const replicated = async () => {
    const offset = async ({ client }: typeof primary) =>
      Number(/master_repl_offset:(\d+)/.exec(await client.info("replication"))?.[1])
    const target = await offset(primary)
    await until(async () => (await offset(replica)) >= target)
  }
  // A Sentinel that misses the replica at its start looks again only after ten seconds.
  await until(async () => (await replica.client.info("replication")).includes("master_link_status:up"))
  const sentinel = await startNode({
    sentinel: true,
    settings: {
      "sentinel monitor": `${name} ${host} ${port} 1`,
      "sentinel auth-pass": `${name} ${password}`,
      // So that a crowded machine causes no failover.
      "sentinel down-after-milliseconds": `${name} 60000`,
      "sentinel failover-timeout": `${name} 5000`
    }
  })
  const ask = (...args: Array<string>) => sentinel.client.call("SENTINEL", ...args)
  const sentinelPassword = sentinel.server.password
  const sentinels = [{ host, port: sentinel.server.port }]
  const client = forTest(new Redis({ sentinels, name, password, sentinelPassword, ...patient }))

  /** Has the replica promoted: on demand, or once the Sentinel has seen for itself that the primary is down. */
  const failover = async (how: "forced" | "detected" = "forced") => {
    if (how === "forced") await until(() => ask("FAILOVER", name))
    else await ask("SET", name, "down-after-milliseconds", "1000")
    await until(async () => String(await ask("GET-MASTER-ADDR-BY-NAME", name)) === `${host},${replica.server.port}`)
    if (how === "forced") client.disconnect(true)
  }

  const config: RedisConfig = { ...defaults, password, sentinels: [sentinel.address], name, sentinelPassword }
  const toml = `sentinels = ["${sentinel.address}"]\nname = "${name}"\npassword = "${password}"\nsentinel_password = "${sentinelPassword}"`
  return { config, client, toml, primary, replica, sentinel, replicated, failover }
}

const isFree = (port: number) =>
  new Promise<boolean>((resolve) => {
    const probe = createServer().on("error", () => resolve(false))
    probe.listen(port, "127.0.0.1", () => probe.close(() => resolve(true)))
  })

/** A node's bus listens 10,000 above its port. Both stay below the ports that the system hands out. */
const startShard = (password: string) =>
  until(async () => {
    const port = randomInt(12_000, 22_000)
    if (!(await isFree(port)) || !(await isFree(port + 10_000))) return undefined
    const node = await startNode({ port, password, settings: { "cluster-enabled": "yes" } })
    return { ...node, id: await node.client.cluster("MYID") }
  })

/** A Cluster of three shards with a third of the slots each, and no replicas. */
export const clusterRedis = async () => {
  const password = randomBytes(16).toString("hex")
  const shards = await Promise.all([0, 1, 2].map(() => startShard(password)))
  const owners = Array.from({ length: SLOTS }, (_, slot) => Math.floor((slot * shards.length) / SLOTS))
  for (const [i, { client }] of shards.entries()) {
    await client.cluster("SET-CONFIG-EPOCH", i + 1)
    await client.call("CLUSTER", ["ADDSLOTS", ...owners.flatMap((owner, slot) => (owner === i ? [slot] : []))])
  }
  for (const [i, { client }] of shards.entries()) {
    for (const { server } of shards.slice(0, i)) await client.cluster("MEET", server.host, server.port)
  }
  for (const { client } of shards) await until(async () => (await client.cluster("INFO")).includes("cluster_state:ok"))
  const client = forTest(
    new Cluster(
      shards.map(({ server: { host, port } }) => ({ host, port })),
      { redisOptions: { password }, maxRedirections: 1_000, retryDelayOnTryAgain: 20, slotsRefreshTimeout: 10_000 }
    )
  )

  const slotOf = (key: string) => shards[0].client.cluster("KEYSLOT", key)
  /** The index of the shard that has the key's slot. */
  const shardOf = async (key: string) => owners[await slotOf(key)]

  /** Moves the key's slot to the next shard, a key at a time. `halfway` runs when the first key has gone over. */
  const moveSlot = async (key: string, halfway?: () => Promise<unknown>) => {
    const slot = await slotOf(key)
    const next = (owners[slot] + 1) % shards.length
    const [from, to] = [shards[owners[slot]], shards[next]]
    await to.client.cluster("SETSLOT", slot, "IMPORTING", from.id)
    await from.client.cluster("SETSLOT", slot, "MIGRATING", to.id)
    for (let moved = 0; ; moved++) {
      const [one] = await from.client.cluster("GETKEYSINSLOT", slot, 1)
      if (one === undefined) break
      await from.client.call("MIGRATE", to.server.host, to.server.port, one, 0, 30_000, "AUTH", password)
      if (moved === 0) await halfway?.()
    }
    for (const shard of new Set([to, from, ...shards])) await shard.client.cluster("SETSLOT", slot, "NODE", to.id)
    owners[slot] = next
  }

  const cluster = shards.map(({ address }) => address)
  const config: RedisConfig = { ...defaults, password, cluster }
  const toml = `cluster = ${JSON.stringify(cluster)}\npassword = "${password}"`
  return { config, client, toml, shards, shardOf, moveSlot }
}
