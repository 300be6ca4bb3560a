import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import type * as Scope from "effect/Scope"
import { Cluster, type RedisCommander, type RedisOptions, Redis as SingleRedis } from "ioredis"
import type { RedisConfig } from "../config/config.ts"
import { redisTls } from "../config/tls.ts"
import { splitAddress } from "../config/values.ts"

/** A connection to one server, to the primary that Sentinels name, or to a Cluster. */
export type Redis = RedisCommander & { readonly isCluster: boolean }

/** Redis could not be reached, or would not let us in, at start-up. */
export class RedisUnreachable extends Data.TaggedError("RedisUnreachable")<{ readonly message: string }> {}

/** A command failed, or its reply was lost: it may have run all the same. */
export class RedisError extends Data.TaggedError("RedisError")<{
  readonly message: string
  /** The server is well, but one of this queue's keys is not as we need it. */
  readonly badKey: boolean
  /** No reply came. */
  readonly inDoubt?: boolean
}> {}

/** A server that owes a reply and sends nothing for this long is taken to be gone. Blocking reads are shorter. */
const SILENCE_MS = 8_000

/** ioredis rejects commands with "Connection is closed", and tells only its `error` listeners why. */
const lastErrors = new WeakMap<Redis, Error>()

/** While they look for a server, Sentinel and Cluster clients hold commands without limit. */
const searching = new WeakSet<Redis>()

/** A connection that dials on first use and redials for ever. It never resends a command by itself. */
export const openRedis = (config: RedisConfig): Effect.Effect<Redis, never, Scope.Scope> =>
  Effect.acquireRelease(
    Effect.sync(() => {
      const redis = makeClient(config)
      if (config.cluster ?? config.sentinels) searching.add(redis)
      for (const event of ["error", "node error"]) redis.on(event, (error: Error) => lastErrors.set(redis, error))
      redis.on("ready", () => lastErrors.delete(redis))
      return redis
    }),
    (redis) => Effect.sync(() => redis.disconnect())
  )

const redial = (attempt: number): number => Math.min(attempt * 50, 1_000)

const makeClient = (config: RedisConfig): SingleRedis | Cluster => {
  // The CA file was checked with the config. If it has gone since, no certificate is trusted.
  const tls = config.ssl ? Either.getOrElse(redisTls(config), () => ({ ca: [] })) : undefined
  const options: RedisOptions = {
    ...(config.username === undefined ? {} : { username: config.username }),
    ...(config.password === "" ? {} : { password: config.password }),
    ...(tls && { tls }),
    lazyConnect: true,
    keepAlive: 10_000,
    connectTimeout: SILENCE_MS,
    socketTimeout: SILENCE_MS,
    disconnectTimeout: 100,
    maxRetriesPerRequest: 0,
    autoResendUnfulfilledCommands: false,
    // After a failover the name may lead to the new primary, while this socket stays with the old one.
    reconnectOnError: (error) => /\b(READONLY|UNBLOCKED)\b/.test(error.message)
  }
  const nodes = (config.cluster ?? config.sentinels ?? []).flatMap((address) => splitAddress(address) ?? [])
  if (config.cluster !== undefined) {
    return new Cluster(nodes, {
      redisOptions: options,
      lazyConnect: true,
      clusterRetryStrategy: redial,
      retryDelayOnTryAgain: 20
    })
  }
  const single = { ...options, db: config.database, retryStrategy: redial }
  if (config.sentinels === undefined) return new SingleRedis({ ...single, host: config.host, port: config.port })
  return new SingleRedis({
    ...single,
    sentinels: nodes,
    name: config.name ?? "",
    ...(config.sentinelPassword === undefined ? {} : { sentinelPassword: config.sentinelPassword }),
    ...(tls && { sentinelTLS: tls, enableTLSForSentinelMode: true }),
    sentinelRetryStrategy: redial,
    sentinelCommandTimeout: 2_000,
    // Leave the old primary as soon as the Sentinels do: what it still accepts will be forgotten.
    failoverDetector: true
  })
}

/** Like `openRedis`, but fails unless the server answers now. */
export const connectRedis = (config: RedisConfig): Effect.Effect<Redis, RedisUnreachable, Scope.Scope> =>
  Effect.tap(openRedis(config), (redis) =>
    Effect.mapError(
      // ioredis stays on database 0 when its own SELECT is refused, so ask again where the refusal shows.
      command(redis, (): Promise<unknown> => (config.database === 0 ? redis.ping() : redis.select(config.database))),
      ({ message }) =>
        new RedisUnreachable({
          message:
            `Cannot connect to Redis at ${(config.cluster ?? config.sentinels)?.join(", ") ?? `${config.host}:${config.port}`}: ${message}. ` +
            "Check that it is running, and the [redis] settings."
        })
    )
  )

/** Runs commands on a connection, with an error that says what went wrong with it. */
export const command = <A>(redis: Redis, send: () => Promise<A>): Effect.Effect<A, RedisError> =>
  Effect.tryPromise({
    try: searching.has(redis) ? () => withDeadline(send()) : send,
    catch: (thrown) => {
      const error = thrown instanceof Error ? thrown : new Error(String(thrown))
      if (error.name === "ReplyError") {
        const badKey = /^(BADKEY|WRONGTYPE) /.test(error.message)
        return new RedisError({ message: error.message.replace(/^BADKEY /, ""), badKey })
      }
      const cause = lastErrors.get(redis)
      // A refused dial to a name with several addresses has its words in the errors inside it.
      const first: unknown = cause instanceof AggregateError ? cause.errors[0] : cause
      return new RedisError({
        message: first instanceof Error ? first.message : "the connection closed",
        badKey: false,
        inDoubt: true
      })
    }
  })

const withDeadline = <A>(reply: Promise<A>): Promise<A> =>
  new Promise((done, fail) => {
    const timer = setTimeout(fail, SILENCE_MS, new Error("no reply"))
    reply.then(done, fail).finally(() => clearTimeout(timer))
  })
