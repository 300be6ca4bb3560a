import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import pg from "pg"
import type { PostgresConfig } from "../config/config.ts"
import { ExactClient } from "./exact-client.ts"

/** A pool that connects on demand, and closes with the scope. */
export const openPool = (config: PostgresConfig, size: number): Effect.Effect<pg.Pool, never, Scope.Scope> =>
  Effect.acquireRelease(
    Effect.sync(() => {
      const { sslmode, options, application_name } = config.connectArgs
      const pool = new pg.Pool({
        Client: ExactClient,
        host: config.host,
        port: config.port,
        user: config.user,
        password: config.password,
        database: config.database,
        ssl: sslmode === "require" ? { rejectUnauthorized: false } : (sslmode?.startsWith("verify") ?? false),
        options,
        application_name: application_name ?? "millrace",
        max: size,
        keepAlive: true,
        keepAliveInitialDelayMillis: 10_000,
        connectionTimeoutMillis: 10_000,
        idleTimeoutMillis: 30_000
      })
      // The pool drops an idle connection that breaks, and the next statement opens another.
      pool.on("error", () => {})
      return pool
    }),
    (pool) => Effect.promise(() => pool.end()).pipe(Effect.interruptible, Effect.timeoutOption("1 second"))
  )
