import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Random from "effect/Random"
import { withConnection } from "./direct.ts"
import { isServerError, unwrap } from "./failure.ts"
import type { HasPool } from "./pool.ts"

/**
 * Limits a transaction's waits for locks, and gives its `pid`. All who want the table queue up behind a statement that
 * waits to alter it. The limit is above `deadlock_timeout`, after which autovacuum makes room.
 */
export const WAIT_BRIEFLY = "SELECT pg_backend_pid() AS pid, set_config('lock_timeout', '2s', true)"

/** An SQL expression, for a transaction that holds or awaits a lock of ours. Since PostgreSQL 17, this would end it. */
export const NO_TRANSACTION_TIMEOUT =
  "CASE WHEN current_setting('transaction_timeout', true) <> '0' THEN set_config('transaction_timeout', '0', true) END"

const MAX_PAUSE_MS = 8_000

// Other roles' statements are hidden, and one's own may hold secrets, so none is shown.
const BLOCKERS = `
  SELECT concat_ws(', ', 'process ' || pid, 'user ' || usename, 'application ' || nullif(application_name, ''),
    'in a transaction for ' || round(extract(epoch FROM now() - xact_start)) || ' s') AS blocker,
    (SELECT relation::regclass::text FROM pg_locks WHERE pid = $1 AND NOT granted LIMIT 1) AS relation
  FROM pg_stat_activity WHERE pid = ANY (pg_blocking_pids($1)) ORDER BY xact_start LIMIT 5`

/** Whom a backend waits for, in words, if it waits. */
const describeWait = (server: HasPool, pid: number): Effect.Effect<string | undefined, unknown> =>
  withConnection(server, async (connection) => {
    const { rows } = await connection.query<{ blocker: string; relation: string | null }>({
      text: BLOCKERS,
      values: [pid]
    })
    if (rows[0] === undefined) return undefined
    return `a lock${rows[0].relation ? ` on ${rows[0].relation}` : ""}, behind ${rows.map((it) => it.blocker).join("; ")}`
  })

/**
 * Runs a transaction again for as long as it runs into its `lock_timeout`, and logs whom it waits for. `attempt` sends
 * `WAIT_BRIEFLY`, and tells `watch` the pid.
 */
export const givingWay = <A, E, R>(
  server: HasPool,
  subject: string,
  attempt: (watch: (pid: number | undefined) => void) => Effect.Effect<A, E, R>,
  mayRepeat: () => boolean = () => true
): Effect.Effect<A, E, R> =>
  Effect.gen(function* () {
    for (let pauseMs = 500; ; pauseMs = Math.min(pauseMs * 2, MAX_PAUSE_MS)) {
      let backend: number | undefined
      let wait = "a lock"
      // The server's error names nobody, so a second connection looks while the wait lasts.
      const look = Effect.gen(function* () {
        if (backend !== undefined) wait = (yield* describeWait(server, backend)) ?? wait
      })
      const watch = (pid: number | undefined) => {
        backend = pid
      }
      const watcher = yield* Effect.fork(
        Effect.interruptible(Effect.forever(Effect.delay(Effect.ignore(look), "500 millis")))
      )
      const exit = yield* Effect.exit(attempt(watch))
      yield* Fiber.interrupt(watcher)
      if (Exit.isSuccess(exit) || !isLockTimeout(exit.cause) || !mayRepeat()) return yield* exit
      yield* Effect.logWarning(`${subject} waits for ${wait}. It has given way to other queries, and will try again`)
      // Jittered, so as not to keep step with transactions that come at a steady pace.
      yield* Effect.sleep(yield* Random.nextIntBetween(pauseMs, pauseMs * 1.5))
    }
  })

const isLockTimeout = (error: unknown): boolean =>
  [...unwrap(error)].some((inner) => isServerError(inner) && inner.code === "55P03")
