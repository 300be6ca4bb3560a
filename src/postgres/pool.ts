import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import pg from "pg"
import type { PostgresConfig } from "../config/config.ts"
import { connectTimeoutMs } from "../config/connect-args.ts"
import { clientFor } from "./dial.ts"

/** How long a statement waits for a free connection, at the least. */
const WAIT_MS = 10_000

/** A database, as far as a single statement needs it. */
export interface HasPool {
  readonly pool: pg.Pool
}

/** A pool that connects on demand, and closes with the scope. */
export const openPool = (config: PostgresConfig, size: number): Effect.Effect<pg.Pool, never, Scope.Scope> =>
  Effect.acquireRelease(
    Effect.sync(() => {
      const dialMs = connectTimeoutMs(config)
      const pool = new pg.Pool({
        Client: clientFor(config),
        // The client dials by `config`. These are for messages.
        host: config.host,
        port: config.port,
        user: config.user,
        database: config.database,
        max: size,
        // The pool applies this to dialling too, where the client's own limit must come first.
        connectionTimeoutMillis: dialMs === 0 ? 0 : Math.max(WAIT_MS, dialMs + 100),
        idleTimeoutMillis: 30_000
      })
      // The pool drops an idle connection that breaks, and the next statement opens another.
      pool.on("error", () => {})
      return pool
    }),
    (pool) => Effect.promise(() => pool.end()).pipe(Effect.interruptible, Effect.timeoutOption("1 second"))
  )
