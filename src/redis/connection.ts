import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Cluster, RedisCommander } from "ioredis"
import { redisAddress } from "../config/address.ts"
import type { RedisConfig } from "../config/config.ts"
import { type ClientConfig, makeClient } from "./client.ts"

/** A connection to one server, to the primary that Sentinels name, or to a Cluster. */
export type Redis = RedisCommander & Pick<Cluster, "isCluster" | "status" | "pipeline" | "multi">

/** Redis could not be reached, or would not let us in, at start-up. */
export class RedisUnreachable extends Data.TaggedError("RedisUnreachable")<{ readonly message: string }> {}

/** Redis refused a command, or its reply was lost. */
export class RedisError extends Data.TaggedError("RedisError")<{
  readonly message: string
  /** The server is well, but a key of this queue has the wrong type or format, or a permission is missing. */
  readonly badKey: boolean
  /** No reply came, so the command may have run. */
  readonly inDoubt?: boolean
}> {}

/** ioredis rejects commands with "Connection is closed", and tells only its `error` listeners why. */
const lastErrors = new WeakMap<Redis, Error>()

/** A connection that dials on first use and redials for ever. It never resends a command that may have run. */
export const openRedis = (config: ClientConfig): Effect.Effect<Redis, never, Scope.Scope> =>
  Effect.acquireRelease(
    Effect.sync(() => {
      const made = makeClient(config, (error) => {
        // This one says only that a command of the handshake went down with the connection, and hides why.
        if (error.name !== "MaxRetriesPerRequestError") lastErrors.set(made.client, error)
      })
      made.client.on("connect", () => lastErrors.delete(made.client))
      return made
    }),
    ({ close }) => Effect.sync(close)
  ).pipe(Effect.map(({ client }) => client))

/** Like `openRedis`, but fails unless the server answers now, and is of the kind that the config says. */
export const connectRedis = (config: RedisConfig): Effect.Effect<Redis, RedisUnreachable, Scope.Scope> =>
  Effect.tap(openRedis(config), (redis) =>
    command(redis, () => redis.ping()).pipe(
      Effect.zipRight(config.cluster ? Effect.void : expectStandalone(redis)),
      Effect.mapError(({ message }) => {
        const fix = FIXES.find(([symptom]) => symptom.test(message))?.[1] ?? fixOfHangUp(config, message) ?? ANY_FIX
        return new RedisUnreachable({
          message: `Cannot connect to Redis at ${redisAddress(config)}: ${message.replace(/\.$/, "")}. ${fix}.`
        })
      })
    )
  )

const expectStandalone = (redis: Redis): Effect.Effect<void, { readonly message: string }> =>
  command(redis, () => redis.info("server")).pipe(
    Effect.orElseSucceed(() => ""),
    Effect.flatMap((info) => {
      const mode = /^(?:redis|server)_mode:(cluster|sentinel)/m.exec(info)?.[1]
      return mode === undefined ? Effect.void : Effect.fail({ message: `it runs in ${mode} mode` })
    })
  )

const ANY_FIX = "Check that it is running, and the [redis] settings"

const GIVE_CERTIFICATE = "Give it a client certificate that it trusts, in redis.ssl_certfile and redis.ssl_keyfile"

/** A server that dislikes how we speak often just closes the connection, or its alert is lost when it does. */
const fixOfHangUp = ({ ssl }: RedisConfig, message: string): string | undefined => {
  if (!/^the connection closed|ECONNRESET|EPIPE|Connection is closed/.test(message)) return undefined
  return ssl
    ? `It may ask for a certificate. ${GIVE_CERTIFICATE}`
    : "If it expects TLS, set redis.ssl = true, or use rediss://"
}

const SHARDED =
  "this Redis is sharded, and refuses keys of different slots in one script (CROSSSLOT). If it speaks the Cluster " +
  'protocol, name it in redis.cluster = ["host:port"]. If not, begin the name of every queue with one hash tag, as in {app}visits'

const FIXES: ReadonlyArray<readonly [symptom: RegExp, fix: string]> = [
  [/in cluster mode/, 'Name it in redis.cluster = ["host:port"], in place of host and port'],
  // Valkey's Cluster nodes say this, where those of Redis name their mode.
  [
    /DB index is out of range/,
    'Lower redis.database. Is it a node of a Cluster? Name it in redis.cluster = ["host:port"]'
  ],
  [/in sentinel mode/, 'Name it in redis.sentinels = ["host:port"], and its primary in redis.name'],
  [/cluster support disabled/, "Name it in redis.host and redis.port, in place of redis.cluster"],
  [
    /unknown command .sentinel/i,
    "It is no Sentinel. Name it in redis.host and redis.port, or give the Sentinels' ports"
  ],
  [/No such master/, 'Set redis.name to the name after "sentinel monitor"'],
  [/^no Sentinel.*(NOAUTH|WRONGPASS)/, "Check redis.sentinel_password"],
  [/alert (certificate required|handshake failure|unknown ca|bad certificate|certificate \w+)/, GIVE_CERTIFICATE],
  [/self.signed certificate|unable to (verify|get)/, "Name the PEM file of its CA in redis.ssl_ca_certs"],
  [/does not match certificate/, "Connect by the host name that its certificate is for"],
  [/NOPERM/, "Allow the Redis user that command, with ACL SETUSER"]
]

/** Runs commands on a connection, with an error that says what went wrong with it. */
export const command = <A>(redis: Redis, send: () => Promise<A>): Effect.Effect<A, RedisError> =>
  Effect.tryPromise({
    try: send,
    catch: (thrown) => {
      const error = thrown instanceof Error ? thrown : new Error(String(thrown))
      if (error.name === "ReplyError") return refusal(error.message)
      const turnedAway = /^Too many Cluster redirections\. Last error: ReplyError: (.*)/.exec(error.message)?.[1]
      if (turnedAway !== undefined) {
        const message = /^(TRYAGAIN|MOVED|ASK) /.test(turnedAway) ? "the queue's slot is being moved" : turnedAway
        return new RedisError({ message, badKey: false })
      }
      const otherwise = /startup nodes/.test(error.message) ? "the Cluster is down" : "the connection closed"
      return new RedisError({ message: explain(lastErrors.get(redis)) ?? otherwise, badKey: false, inDoubt: true })
    }
  })

/** Inside a script, Redis 6 puts the line's number before an error's code, and no version calls a refusal NOPERM. */
const refusal = (reply: string): RedisError => {
  if (/^(ERR )?CROSSSLOT/.test(reply)) return new RedisError({ message: SHARDED, badKey: true })
  const message = reply
    .replace(/^@user_script: \d+: -?/, "")
    .replace(/^(ERR )?(ACL failure in script: |(?=The user executing the script ))/, "NOPERM ")
    .trim()
  return new RedisError({
    message: message.replace(/^BADKEY /, ""),
    badKey: /^(BADKEY|WRONGTYPE|NOPERM) /.test(message)
  })
}

const explain = (cause: unknown): string | undefined => {
  // A refused dial to a name with several addresses has its words in the errors inside it.
  if (cause instanceof AggregateError) return explain(cause.errors[0])
  if (!(cause instanceof Error)) return undefined
  if ("lastNodeError" in cause) return explain(cause.lastNodeError)
  if (cause.name === "MaxRetriesPerRequestError") return undefined
  // OpenSSL's own message is a line of its source code.
  if ("library" in cause && "reason" in cause) return String(cause.reason)
  return cause.message.replace(/^All sentinels are unreachable and retry is disabled/, "no Sentinel named a primary")
}
