import * as Context from "effect/Context"
import * as Redacted from "effect/Redacted"
import type { Config, MainConfig, PostgresConfig, QueueConfig, RedisConfig } from "../config/config.ts"

type WithRedactedPassword<Server> = Omit<Server, "password"> & { readonly password: Redacted.Redacted }

interface Service {
  /** The queue that was named on the command line. */
  readonly queue: QueueConfig
  /** The folder that handler paths are relative to. */
  readonly directory: string
  /** The `[main]` section. */
  readonly main: MainConfig
  /** The `[redis]` section. */
  readonly redis: WithRedactedPassword<Omit<RedisConfig, "sslPassword">>
  /** The `[postgresql]` section. Its `connectArgs` lack any password. */
  readonly postgresql: WithRedactedPassword<PostgresConfig>
}

/** The configuration, as a handler's `commands` see it. Printing it shows no password. */
export class CommandConfig extends Context.Tag("millrace/CommandConfig")<CommandConfig, Service>() {}

export const commandConfigOf = (
  { directory, main, redis: { sslPassword: _, ...redis }, postgresql }: Config,
  queue: QueueConfig
): Service => ({
  queue,
  directory,
  main,
  redis: { ...redis, password: Redacted.make(redis.password) },
  postgresql: {
    ...postgresql,
    password: Redacted.make(postgresql.password),
    connectArgs: Object.fromEntries(Object.entries(postgresql.connectArgs).filter(([key]) => !/password/i.test(key)))
  }
})
