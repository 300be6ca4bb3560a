import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import type * as Scope from "effect/Scope"
import pg from "pg"
import type { PostgresConfig } from "../config/config.ts"
import { connectTimeoutMs } from "../config/connect-args.ts"
import { clientFor } from "./dial.ts"

/** How long a statement waits for a free connection, at the least. */
const WAIT_MS = 10_000

/** One idle connection is kept this long, and the others only briefly: another worker may be waiting for their places. */
const IDLE_MS = 30_000
const EXTRA_IDLE_MS = 1_000

/** Once the server has said that it has no more connections, it is not asked again for this long. */
const FULL_MS = 1_000

type Connected = Parameters<pg.Pool["connect"]>[0]

/** Where the server, the database or the role allows fewer connections than its size, it makes do with those it has. */
class Pool extends pg.Pool {
  /** The server refused the last dial for want of room, and there is no connection to wait for. */
  turnedAway = false
  private readonly size = this.options.max
  /** Unlike `totalCount`, without those that are still dialling, and may be refused too. */
  private readonly open = new Set<pg.PoolClient>()
  private regrow: NodeJS.Timeout | undefined

  constructor(config: pg.PoolConfig) {
    super(config)
    this.on("connect", (client) => this.open.add(client))
    this.on("remove", (client) => this.open.delete(client))
    // The pool reads this just after the event, for the connection that was released.
    this.on("release", () => (this.options.idleTimeoutMillis = this.idleCount === 0 ? IDLE_MS : EXTRA_IDLE_MS))
  }

  override connect(): Promise<pg.PoolClient>
  override connect(callback: Connected): void
  override connect(callback?: Connected): Promise<pg.PoolClient> | undefined {
    if (callback === undefined) {
      return new Promise((resolve, reject) =>
        this.connect((error, client) => (client ? resolve(client) : reject(error)))
      )
    }
    return void super.connect((error, client, release) => {
      const isFull = Predicate.hasProperty(error, "code") && error.code === "53300"
      this.turnedAway = isFull && this.open.size === 0
      if (!isFull || this.turnedAway) return callback(error, client, release)
      this.shrink()
      this.connect(callback)
    })
  }

  private shrink(): void {
    this.options.max = this.open.size
    clearTimeout(this.regrow)
    this.regrow = setTimeout(() => (this.options.max = this.size), FULL_MS).unref()
  }
}

/** Whether the pool has no connection at all, since the server allows no more. */
export const isTurnedAway = (pool: pg.Pool): boolean => pool instanceof Pool && pool.turnedAway

/** A database, as far as a single statement needs it. */
export interface HasPool {
  readonly pool: pg.Pool
}

/** A pool that connects on demand, and closes with the scope. */
export const openPool = (config: PostgresConfig, size: number): Effect.Effect<pg.Pool, never, Scope.Scope> =>
  Effect.acquireRelease(
    Effect.sync(() => {
      const dialMs = connectTimeoutMs(config)
      const pool = new Pool({
        Client: clientFor(config),
        // The client dials by `config`. These are for messages.
        host: config.host,
        port: config.port,
        user: config.user,
        database: config.database,
        max: size,
        // The pool applies this to dialling too, where the client's own limit must come first.
        connectionTimeoutMillis: dialMs === 0 ? 0 : Math.max(WAIT_MS, dialMs + 100)
      })
      // The pool drops an idle connection that breaks, and the next statement opens another.
      pool.on("error", () => {})
      return pool
    }),
    (pool) => Effect.promise(() => pool.end()).pipe(Effect.interruptible, Effect.timeoutOption("1 second"))
  )
