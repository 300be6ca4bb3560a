import { execFileSync } from "node:child_process"
import { randomInt } from "node:crypto"
import { readFileSync } from "node:fs"
import { type AddressInfo, connect, createServer, type Server, type Socket } from "node:net"
import { join } from "node:path"
import { createServer as createTlsServer, type TLSSocket } from "node:tls"
import { integer, pgTable } from "drizzle-orm/pg-core"
import { Effect, Either, Schema } from "effect"
import { Redis } from "ioredis"
import { Handler, Payload, Tx } from "millrace"
import { expect, onTestFinished, test } from "vitest"
import type { RedisConfig } from "../../src/config/config.ts"
import { parseRedisUrl } from "../../src/config/url.ts"
import { startRedis } from "../../src/embedded/redis.ts"
import { connectRedis } from "../../src/redis/connection.ts"
import { redisShortcomings } from "../../src/redis/requirements.ts"
import { readStatus } from "../../src/source/operate/status.ts"
import { project } from "../support/cli.ts"
import { pipeline, range } from "../support/pipeline.ts"
import { runScoped, testRedis } from "../support/servers.ts"
import { until } from "../support/wait.ts"
import { itemsDdl } from "../support/workers.ts"

const items = pgTable("items", { n: integer().notNull() })
const handler = Handler.make({ payload: Payload.json(Schema.Number), process: (n) => Tx.add(items, { n }) })

/** A certificate that is its own CA. */
const certify = (name: string) => {
  const cwd = project()
  const request = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=${name} -days 2 -nodes`
  const args = `${request} -addext subjectAltName=DNS:${name} -keyout key -out cert`
  execFileSync("openssl", args.split(" "), { cwd, stdio: "pipe" })
  return { cert: join(cwd, "cert"), key: join(cwd, "key") }
}

const listen = async (server: Server) => {
  await new Promise<void>((done) => server.listen(0, "127.0.0.1", done))
  onTestFinished(() => void server.close())
  return (server.address() as AddressInfo).port
}

/** Passes a connection on to a port, and its replies through `edit`. */
const relay = (port: number, edit: (reply: string) => string) => (socket: Socket) => {
  const upstream = connect(port, "127.0.0.1")
  socket.pipe(upstream).on("data", (data) => socket.write(edit(data.toString("latin1")), "latin1"))
  for (const end of [socket, upstream]) {
    end.on("error", () => {}).on("close", () => [socket, upstream].map((it) => it.destroy()))
  }
}

/** A Cluster of one node. Having met no other, it does not know its own address. Its bus is 10,000 above its port. */
const loneNode = async (settings = {}) => {
  const start = () =>
    startRedis({ port: randomInt(12_000, 22_000), settings: { "cluster-enabled": "yes", ...settings } })
  const { host, port, password } = await runScoped(Effect.retry(Effect.suspend(start), { times: 5 }))
  const config: RedisConfig = { host, port, password, database: 0, ssl: false }
  const client = new Redis({ host, port, password }).on("error", () => {})
  onTestFinished(() => client.disconnect())
  await client.call("CLUSTER", ["ADDSLOTS", ...range(16_384)])
  await until(async () => (await client.cluster("INFO")).includes("cluster_state:ok"))
  return { config, client }
}

test("a Redis that asks for a client certificate says so, and takes one", async () => {
  const { cert, key } = certify("localhost")
  const probe = createServer()
  const port = await listen(probe)
  await new Promise((done) => probe.close(done))
  const files = { "tls-cert-file": cert, "tls-key-file": key, "tls-ca-cert-file": cert }
  const { password } = (await testRedis({ "tls-port": port, ...files })).config
  const dial = (url: string) => runScoped(connectRedis(Either.getOrThrow(parseRedisUrl(url))))
  const [url, identity] = [`rediss://:${password}@localhost:${port}`, `ssl_certfile=${cert}&ssl_keyfile=${key}`]

  await expect(dial(`${url}?ssl_ca_certs=${cert}`)).rejects.toThrow(/^(?!.*max retries).*redis\.ssl_certfile/)
  await expect(dial(`${url}?${identity}`)).rejects.toThrow("redis.ssl_ca_certs")
  await expect(dial(url.replace("rediss", "redis"))).rejects.toThrow("redis.ssl = true")
  for (const trust of [`ssl_ca_certs=${cert}&ssl_cert_reqs=required&family=0`, "ssl_cert_reqs=none&family=4"]) {
    expect(await (await dial(`${url}?${identity}&${trust}`)).ping()).toBe("PONG")
  }
})

test("a TLS Cluster that announces addresses is verified by the name under which it is listed", async () => {
  const { config } = await loneNode({ "cluster-announce-ip": "127.0.0.1" })
  const names = new Set<unknown>()
  const through = async ({ cert, key }: ReturnType<typeof certify>) => {
    const server = createTlsServer({ cert: readFileSync(cert), key: readFileSync(key) })
    const port = await listen(server)
    server.on("secureConnection", (socket: TLSSocket) => {
      names.add(Reflect.get(socket, "servername"))
      relay(config.port, (reply) => reply.replaceAll(`:${config.port}\r\n`, `:${port}\r\n`))(socket)
    })
    return runScoped(connectRedis({ ...config, cluster: [`localhost:${port}`], ssl: true, sslCaCerts: cert }))
  }
  expect(await (await through(certify("localhost"))).lpush("q", "a")).toBe(1)
  expect([...names]).toEqual(["localhost"])
  await expect(through(certify("other.invalid"))).rejects.toThrow("does not match")
})

test("a Cluster whose slots have an empty host is reached where it was asked", async () => {
  const { config, client } = await loneNode({ "cluster-announce-ip": "127.0.0.1" })
  const server = createServer()
  const port = await listen(server)
  const hide = (reply: string) => reply.replaceAll(`$9\r\n127.0.0.1\r\n:${config.port}\r\n`, `$0\r\n\r\n:${port}\r\n`)
  server.on("connection", relay(config.port, hide))
  const toml = `cluster = ["127.0.0.1:${port}"]\npassword = "${config.password}"`
  const p = await pipeline(itemsDdl, { redis: { client, toml } })
  await p.push([1, 2, 3])
  p.start(handler)
  await until(async () => (await p.db.query("TABLE items")).length === 3)
})

test("a sharded Redis behind one address names the fix at the start, and the fix works", async () => {
  const node = await loneNode()
  const port = await listen(createServer(relay(node.config.port, (it) => it.replace("_mode:cluster", "_mode:proxied"))))
  const config = { ...node.config, port }
  const redis = await runScoped(connectRedis(config))
  const fix = /redis\.cluster.*hash tag/
  expect(await runScoped(redisShortcomings(redis, config, [{ name: "q" }]))).toEqual([expect.stringMatching(fix)])
  await expect(runScoped(readStatus(redis, { name: "q" }))).rejects.toThrow(fix)

  expect(await runScoped(redisShortcomings(redis, config, [{ name: "{app}q" }]))).toEqual([])
  const toml = `url = "redis://:${config.password}@127.0.0.1:${port}"`
  const p = await pipeline(itemsDdl, { redis: { client: node.client, toml } }, { name: "{app}q" })
  expect(await p.run(handler, [1, "bad", 3])).toMatchObject([{ text: "bad" }])
  expect(await p.db.query("SELECT n FROM items ORDER BY n")).toEqual([{ n: 1 }, { n: 3 }])
})
