import * as Either from "effect/Either"
import { Cluster, Redis, type RedisOptions } from "ioredis"
import type { RedisConfig } from "../config/config.ts"
import { redisTls, tlsForHost } from "../config/redis-tls.ts"
import { splitAddress } from "../config/values.ts"

/** A server that owes a reply and sends nothing for this long is taken to be gone. Blocking reads are shorter. */
const SILENCE_MS = 8_000

/** `blockMs` is for a connection whose blocking reads are longer than that. */
export type ClientConfig = RedisConfig & { readonly blockMs?: number }

/** How long one Sentinel or node may take to say where the data is, before the next is asked. */
const LOOKUP_MS = 4_000

const redialMs = (attempt: number): number => Math.min(attempt * 50, 1_000)

const ignore = (): void => {}

/**
 * An ioredis client that dials on first use and redials until it is closed. A command fails when its connection or the
 * next dial does, and is never sent again. `report` is told why.
 */
export const makeClient = (
  config: ClientConfig,
  report: (error: Error) => void
): { readonly client: Redis | Cluster; readonly close: () => void } => {
  const client = config.cluster
    ? clusterClient(config, report)
    : endTimeoutWithSocket(config.sentinels ? sentinelClient(config) : plainClient(config))
  client.on("error", report)
  // Left to search by themselves, Sentinel and Cluster clients hold commands without limit, so ours end after one
  // round. A Sentinel client also ends if a failover is announced while it dials.
  let attempts = 0
  let timer: NodeJS.Timeout | undefined
  const redial = () => {
    clearTimeout(timer)
    timer = setTimeout(() => client.connect().catch(ignore), redialMs(++attempts))
  }
  client.on("end", redial)
  client.on("ready", () => {
    attempts = 0
  })
  const close = () => {
    client.off("end", redial)
    clearTimeout(timer)
    client.disconnect()
  }
  return { client, close }
}

const nodeOptions = (config: ClientConfig): RedisOptions => ({
  ...(config.username === undefined ? {} : { username: config.username }),
  ...(config.password === "" ? {} : { password: config.password }),
  ...(config.family === undefined ? {} : { family: config.family }),
  // The files were checked with the config. If one has gone since, no certificate is trusted.
  ...(config.ssl && { tls: Either.getOrElse(redisTls(config), () => ({ ca: [] })) }),
  lazyConnect: true,
  keepAlive: 10_000,
  connectTimeout: SILENCE_MS,
  socketTimeout: Math.max(SILENCE_MS, (config.blockMs ?? 0) + 1_000),
  disconnectTimeout: 100,
  maxRetriesPerRequest: 0,
  autoResendUnfulfilledCommands: false,
  // CLIENT SETINFO would be one more command for an ACL to allow.
  disableClientInfo: true,
  // After a failover the name may lead to the new primary, while this socket stays with the old one. And when its own
  // SELECT is refused, ioredis would go on in database 0.
  reconnectOnError: (error: Error & { readonly command?: { readonly name: string } }) =>
    /\b(READONLY|UNBLOCKED)\b/.test(error.message) || error.command?.name === "select"
})

/** ioredis lets a socket's timeout outlive it. That would cut the next connection, or keep a finished program alive. */
const endTimeoutWithSocket = (client: Redis): Redis =>
  client.on("close", () => {
    // The timer is private, and nothing public clears it.
    const timers = client as unknown as { socketTimeoutTimer: NodeJS.Timeout | undefined }
    clearTimeout(timers.socketTimeoutTimer)
    timers.socketTimeoutTimer = undefined
  })

const endpoints = (addresses: ReadonlyArray<string> = []) => addresses.flatMap((it) => splitAddress(it) ?? [])

/** Gives a client that has not dialled yet the TLS options of its own host. */
const nameHost = (config: ClientConfig, client: Redis): Redis => {
  const { tls, host = config.host } = client.options
  if (tls !== undefined) client.options.tls = { ...tls, ...tlsForHost(config, host) }
  return client
}

const plainClient = (config: ClientConfig): Redis => {
  const { host, port, database: db } = config
  return nameHost(config, new Redis({ ...nodeOptions(config), host, port, db, retryStrategy: redialMs }))
}

const sentinelClient = (config: ClientConfig): Redis => {
  const options = nodeOptions(config)
  const client = new Redis({
    ...options,
    db: config.database,
    retryStrategy: redialMs,
    sentinels: endpoints(config.sentinels),
    name: config.name ?? "",
    ...(config.sentinelPassword === undefined ? {} : { sentinelPassword: config.sentinelPassword }),
    ...(options.tls && { sentinelTLS: options.tls, enableTLSForSentinelMode: true }),
    sentinelRetryStrategy: () => null,
    sentinelCommandTimeout: LOOKUP_MS,
    // Leave the old primary as soon as the Sentinels do: what it still accepts will be forgotten.
    failoverDetector: true,
    sentinelReconnectStrategy: redialMs
  })
  // The detector's connections print every error to the console, and only this private method reaches them.
  const { connector } = client as unknown as { connector: { connectToSentinel: (...args: Array<unknown>) => Redis } }
  const connect = connector.connectToSentinel.bind(connector)
  connector.connectToSentinel = (...args) => connect(...args).on("error", ignore)
  return client
}

const clusterClient = (config: ClientConfig, report: (error: Error) => void): Cluster => {
  let answeringHost = config.host
  const client = new Cluster(endpoints(config.cluster), {
    redisOptions: nodeOptions(config),
    lazyConnect: true,
    clusterRetryStrategy: () => null,
    // A certificate is checked against the name, so the name must reach the socket.
    dnsLookup: (host, done) => done(null, host),
    // A redirection may have no host either, as in "MOVED 12 :6380".
    natMap: (address) => (address.startsWith(":") ? { host: answeringHost, port: Number(address.slice(1)) } : null),
    slotsRefreshTimeout: LOOKUP_MS,
    // Otherwise a command whose reply was lost is sent again, and a push could land twice.
    retryDelayOnFailover: 0,
    // Our scripts are turned away while their slot moves. This waits out a second or two of that.
    retryDelayOnTryAgain: 50,
    maxRedirections: 64
  })
  client.on("node error", report)
  client.on("+node", (node: Redis) => {
    endTimeoutWithSocket(nameHost(config, node))
    fillEmptyHosts(node, (host) => {
      answeringHost = host
    })
  })
  // ioredis leaves the promise of its ASKING unhandled, so a node lost at that moment would end the process.
  client.on("+node", (node: Redis) => {
    const asking = node.asking.bind(node)
    node.asking = () => asking().catch(() => "OK" as const)
  })
  return client
}

type SlotRange = readonly [first: number, last: number, ...nodes: Array<readonly [host: string | null, port: number]>]
type SlotsCallback = (error: Error | null | undefined, ranges?: ReadonlyArray<SlotRange>) => void

/**
 * In CLUSTER SLOTS, an empty host stands for the one that was asked, but ioredis leaves such a node out. It asks on a
 * duplicate of the node's connection, and has no option that reaches the reply.
 */
const fillEmptyHosts = (node: Redis, onAnswer: (host: string) => void): void => {
  const duplicate = node.duplicate.bind(node)
  const { host: asked = "localhost" } = node.options
  const fill = ([first, last, ...nodes]: SlotRange): SlotRange => [
    first,
    last,
    ...nodes.map(([host, port]) => [host || asked, port] as const)
  ]
  node.duplicate = (options) => {
    const copy = duplicate(options)
    // A command fails with "Connection is closed", whatever closed it.
    let cause: Error | undefined
    copy.on("error", (error) => {
      cause ??= error
    })
    const cluster = (subcommand: string, done: SlotsCallback) =>
      copy.call("cluster", subcommand).then(
        (ranges) => {
          onAnswer(asked)
          // ioredis sends a duplicate no subcommand but SLOTS.
          done(null, (ranges as ReadonlyArray<SlotRange>).map(fill))
        },
        (error) => done(cause ?? error)
      )
    return Object.assign(copy, { cluster })
  }
}
