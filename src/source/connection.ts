import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import type * as Scope from "effect/Scope"
import { Redis } from "ioredis"
import type { RedisConfig } from "../config/config.ts"
import { redisTls } from "../config/tls.ts"

/** Redis could not be reached, or would not let us in, at start-up. */
export class RedisUnreachable extends Data.TaggedError("RedisUnreachable")<{ readonly message: string }> {}

/** A command failed, or its reply was lost: it may have run all the same. */
export class RedisError extends Data.TaggedError("RedisError")<{
  readonly message: string
  /** The server is well, but one of this queue's keys is not as we need it. */
  readonly badKey: boolean
}> {}

/** A server that owes a reply and sends nothing for this long is taken to be gone. Blocking reads are shorter. */
const SILENCE_MS = 8_000

/** ioredis rejects commands with "Connection is closed", and tells only its `error` listeners why. */
const lastErrors = new WeakMap<Redis, Error>()

/** A connection that dials on first use and redials for ever. It never resends a command by itself. */
export const openRedis = (config: RedisConfig): Effect.Effect<Redis, never, Scope.Scope> =>
  Effect.acquireRelease(
    Effect.sync(() => {
      const redis = new Redis({
        host: config.host,
        port: config.port,
        db: config.database,
        ...(config.username === undefined ? {} : { username: config.username }),
        ...(config.password === "" ? {} : { password: config.password }),
        // The CA file was checked with the config. If it has gone since, no certificate is trusted.
        ...(config.ssl ? { tls: Either.getOrElse(redisTls(config), () => ({ ca: [] })) } : {}),
        lazyConnect: true,
        keepAlive: 10_000,
        connectTimeout: SILENCE_MS,
        socketTimeout: SILENCE_MS,
        disconnectTimeout: 100,
        maxRetriesPerRequest: 0,
        autoResendUnfulfilledCommands: false,
        retryStrategy: (attempt) => Math.min(attempt * 50, 1_000),
        // After a failover the name may lead to the new primary, while this socket stays with the old one.
        reconnectOnError: (error) => /\b(READONLY|UNBLOCKED)\b/.test(error.message)
      })
      redis.on("error", (error: Error) => lastErrors.set(redis, error))
      redis.on("ready", () => lastErrors.delete(redis))
      return redis
    }),
    (redis) => Effect.sync(() => redis.disconnect())
  )

/** Like `openRedis`, but fails unless the server answers now. */
export const connectRedis = (config: RedisConfig): Effect.Effect<Redis, RedisUnreachable, Scope.Scope> =>
  Effect.tap(openRedis(config), (redis) =>
    Effect.mapError(
      // ioredis stays on database 0 when its own SELECT is refused, so ask again where the refusal shows.
      command(redis, (): Promise<unknown> => (config.database === 0 ? redis.ping() : redis.select(config.database))),
      ({ message }) =>
        new RedisUnreachable({
          message:
            `Cannot connect to Redis at ${config.host}:${config.port}: ${message}. ` +
            "Check that it is running, and the [redis] settings."
        })
    )
  )

/** Runs commands on a connection, with an error that says what went wrong with it. */
export const command = <A>(redis: Redis, send: () => Promise<A>): Effect.Effect<A, RedisError> =>
  Effect.tryPromise({
    try: send,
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
        badKey: false
      })
    }
  })
