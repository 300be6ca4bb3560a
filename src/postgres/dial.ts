import { lookup } from "node:dns/promises"
import { isIP } from "node:net"
import * as Either from "effect/Either"
import pg from "pg"
import type { PostgresConfig } from "../config/config.ts"
import { connectTimeoutMs } from "../config/connect-args.ts"
import { postgresTransports, type Transports } from "../config/tls.ts"
import { ExactClient } from "./exact-client.ts"
import { describeError } from "./failure.ts"
import { guardLogin } from "./login.ts"

type Transport = Transports[0]

/** A client class for a pool, which connects as libpq does. `pg` by itself knows neither `allow` nor `prefer`. */
export const clientFor = (config: PostgresConfig): (new () => pg.Client) =>
  new Proxy(ExactClient, { construct: () => standIn(config) })

/** A client connects only once, and a pool keeps the one that it made. So it gets a stand-in for our latest try. */
const standIn = (config: PostgresConfig): pg.Client => {
  let client: pg.Client = new ExactClient(settings(config, config.host, false))
  const connect = (callback?: (error: unknown, client?: pg.Client) => void) => {
    const connected = dial(config, (next) => {
      client = next
    }).then(() => self)
    return callback === undefined ? connected : void connected.then(() => callback(null, self), callback)
  }
  const self: pg.Client = new Proxy(client, {
    get: (_, name) => {
      const value = name === "connect" ? connect : Reflect.get(client, name)
      return typeof value === "function" ? value.bind(client) : value
    },
    set: (_, name, value) => Reflect.set(client, name, value)
  })
  return self
}

const settings = ({ connectArgs, ...config }: PostgresConfig, host: string, ssl: Transport): pg.ClientConfig => ({
  host,
  port: config.port,
  user: config.user,
  password: config.password,
  database: config.database,
  ssl,
  sslnegotiation: ssl && connectArgs.sslnegotiation === "direct" ? "direct" : "postgres",
  enableChannelBinding: ssl !== false && (connectArgs.channel_binding ?? "disable") !== "disable",
  application_name: connectArgs.application_name || connectArgs.fallback_application_name || "millrace",
  // `pg` fills in what is empty from PG* variables, so these say "nothing" in a way that is not empty.
  options: connectArgs.options || (process.env.PGOPTIONS && " "),
  ...(process.env.PGREPLICATION && { replication: "false" }),
  keepAlive: true,
  keepAliveInitialDelayMillis: 10_000
})

/** `pg` sends any name that it dials as the TLS server name, so to send none it is given the address. */
const hostToDial = async ({ host, connectArgs: { hostaddr, sslsni } }: PostgresConfig): Promise<string> =>
  hostaddr || (sslsni === "0" && !host.startsWith("/") && isIP(host) === 0 ? (await lookup(host)).address : host)

/** Tries each transport in turn, each on a client that `use` is told of. */
const dial = async (config: PostgresConfig, use: (client: pg.Client) => void): Promise<void> => {
  const [first, fallback] = Either.getOrThrowWith(
    postgresTransports(config),
    (problems) => new Error(problems.map(({ key, reason }) => `${key}: ${reason}`).join("; "))
  )
  const timeoutMs = connectTimeoutMs(config)
  const timeout = new Error(`connection timeout after ${timeoutMs / 1000} s`)
  let timer: NodeJS.Timeout | undefined
  const expired = new Promise<never>((_, fail) => {
    if (timeoutMs > 0) timer = setTimeout(fail, timeoutMs, timeout)
  })

  let handshaking = false
  const attempt = async (transport: Transport): Promise<void> => {
    const client = new ExactClient(settings(config, await Promise.race([hostToDial(config), expired]), transport))
    use(client)
    // Until the pool has the client nobody else listens, and a statement fails with the error all the same.
    client.on("error", () => {})
    const wire = client.connection
    // Without these events there is no falling back from a failed handshake, which is the safe side.
    wire.once("sslconnect", () => {
      handshaking = true
      wire.stream.once("secureConnect", () => {
        handshaking = false
      })
    })
    await Promise.race([openSession(client, config), expired]).catch((error: unknown) => {
      wire.stream.destroy()
      throw error
    })
  }

  try {
    await attempt(first)
  } catch (error) {
    if (fallback === undefined || error === timeout || !(handshaking || lacksTls(error) || isRefusal(error)))
      throw error
    await attempt(fallback).catch((second: unknown) => {
      throw mostTelling(error, second)
    })
  } finally {
    clearTimeout(timer)
  }
}

const openSession = async (client: pg.Client, config: PostgresConfig): Promise<void> => {
  const checkLogin = guardLogin(client, config)
  let dateStyle = "unknown"
  client.connection.on("parameterStatus", ({ parameterName, parameterValue }) => {
    if (parameterName === "DateStyle") dateStyle = parameterValue
  })
  await client.connect()
  checkLogin()
  await checkTarget(client, config.connectArgs.target_session_attrs)
  // `pg` and Drizzle read dates in no other style. Unlike a start-up parameter, this keeps the order of day and
  // month that the database or the role has for input. PgBouncer carries the setting from backend to backend.
  if (!dateStyle.startsWith("ISO")) await client.query("SET DateStyle = ISO")
}

/** What each `target_session_attrs` asks of the server. With a single host, the other two take any. */
const TARGETS: Readonly<Record<string, string>> = {
  "read-write": "current_setting('transaction_read_only') = 'off'",
  "read-only": "current_setting('transaction_read_only') = 'on'",
  primary: "NOT pg_is_in_recovery()",
  standby: "pg_is_in_recovery()"
}

const checkTarget = async (client: pg.Client, target = "any"): Promise<void> => {
  const condition = TARGETS[target]
  if (condition === undefined || (await client.query(`SELECT WHERE ${condition}`)).rowCount === 1) return
  throw new Error(`target_session_attrs is ${target}, and this server is not`)
}

const lacksTls = (error: unknown): boolean => describeError(error) === "The server does not support SSL connections"

/** By pg_hba.conf, by the password, or by a pooler, which uses class 08. */
const isRefusal = (error: unknown): boolean => error instanceof pg.DatabaseError && /^(28|08)/.test(error.code ?? "")

/** Either try may hold the real cause, such as a wrong password over TLS before "no encryption" without it. */
const mostTelling = (first: unknown, second: unknown): unknown => {
  if (lacksTls(second)) return first
  if (lacksTls(first) || !(second instanceof Error) || describeError(first) === second.message) return second
  return Object.assign(second, { message: `${describeError(first)}; then ${describeError(second)}` })
}
