import * as Either from "effect/Either"
import type pg from "pg"
import type { PostgresConfig } from "../config/config.ts"
import { connectTimeoutMs } from "../config/connect-args.ts"
import { postgresTransports, type Transports } from "../config/tls.ts"
import { ExactClient } from "./exact-client.ts"
import { describeError, isServerError } from "./failure.ts"

type Transport = Transports[0]
type Callback = ((error: Error) => void) | ((error: null, client: pg.Client) => void)

/** A client class for a pool, which connects as libpq does. `pg` by itself knows neither `allow` nor `prefer`. */
export const clientFor = (config: PostgresConfig): (new () => pg.Client) =>
  class extends ExactClient {
    constructor() {
      super(settings(config, false))
    }

    override connect(): Promise<pg.Client>
    override connect(callback: Callback): void
    override connect(callback?: Callback): Promise<pg.Client> | undefined {
      const connected = dial(this, config, () => super.connect()).then(() => this)
      if (callback === undefined) return connected
      const answer = (...result: ReadonlyArray<unknown>) => Reflect.apply(callback, undefined, result)
      return void connected.then((client) => answer(null, client), answer)
    }
  }

const settings = (config: PostgresConfig, ssl: Transport): pg.ClientConfig => ({
  host: config.host,
  port: config.port,
  user: config.user,
  password: config.password,
  database: config.database,
  ssl,
  sslnegotiation: "postgres",
  application_name: config.connectArgs.application_name || config.connectArgs.fallback_application_name || "millrace",
  keepAlive: true,
  keepAliveInitialDelayMillis: 10_000
})

const dial = async (client: pg.Client, config: PostgresConfig, connect: () => Promise<unknown>): Promise<void> => {
  const [first, fallback] = Either.getOrThrowWith(
    postgresTransports(config),
    (problems) => new Error(problems.map(({ key, reason }) => `${key}: ${reason}`).join("; "))
  )
  let handshaking = false
  const attempt = async (transport: Transport): Promise<void> => {
    // A client connects only once, and the pool holds on to this one. So it takes over the state of a fresh one.
    Object.assign(client, new ExactClient(settings(config, transport)))
    // `pg` fills these from PG* variables if they are empty.
    Object.assign(Reflect.get(client, "connectionParameters"), { options: config.connectArgs.options, replication: "" })
    // Until the pool has the client nobody else listens, and a statement fails with the error all the same.
    client.on("error", () => {})
    const wire = client.connection
    wire.once("sslconnect", () => {
      handshaking = true
      wire.stream.once("secureConnect", () => {
        handshaking = false
      })
    })
    let dateStyle = "ISO"
    wire.on("parameterStatus", ({ parameterName, parameterValue }) => {
      if (parameterName === "DateStyle") dateStyle = parameterValue
    })
    try {
      await connect()
      // `pg` and Drizzle read dates in no other style. Unlike a start-up parameter, this keeps the order of day and
      // month that the database or the role has for input. PgBouncer carries the setting from backend to backend.
      if (!dateStyle.startsWith("ISO")) await client.query("SET DateStyle = ISO")
    } catch (error) {
      wire.removeAllListeners().on("error", () => {})
      wire.stream.destroy()
      throw error
    }
  }

  const timeoutMs = connectTimeoutMs(config)
  const timeout = new Error(`connection timeout after ${timeoutMs / 1000} s`)
  const timer = timeoutMs > 0 ? setTimeout(() => client.connection.emit("error", timeout), timeoutMs) : undefined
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

const lacksTls = (error: unknown): boolean => describeError(error) === "The server does not support SSL connections"

/** By pg_hba.conf, by the password, or by a pooler, which uses class 08. */
const isRefusal = (error: unknown): boolean => isServerError(error) && /^(28|08)/.test(error.code)

/** Either try may hold the real cause, such as a wrong password over TLS before "no encryption" without it. */
const mostTelling = (first: unknown, second: unknown): unknown => {
  if (lacksTls(second)) return first
  if (lacksTls(first) || !(second instanceof Error) || describeError(first) === second.message) return second
  return Object.assign(second, { message: `${describeError(first)}; then ${describeError(second)}` })
}
