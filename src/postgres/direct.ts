import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import { acquireConnection, type Connection } from "./connection.ts"
import { describeError } from "./failure.ts"
import type { HasPool } from "./pool.ts"

/** PostgreSQL could not be reached, or would not let us in, at start-up. */
export class DatabaseUnreachable extends Data.TaggedError("DatabaseUnreachable")<{ readonly message: string }> {}

/** Our own short statements should answer within this time. */
export const OWN_STATEMENT_MS = 15_000

/** Runs Millrace's own statements on a connection, outside any user's transaction. It fails with what they throw. */
export const withConnection = <A>(
  server: HasPool,
  use: (connection: Connection) => Promise<A>
): Effect.Effect<A, unknown> =>
  Effect.scoped(
    Effect.flatMap(acquireConnection(server.pool), (connection) => {
      connection.deadlineMs = OWN_STATEMENT_MS
      // A failed statement may leave a transaction open, so that connection is not used again.
      return Effect.tryPromise({ try: () => use(connection), catch: (error) => error }).pipe(
        Effect.onError((cause) => Effect.sync(() => connection.lose(cause)))
      )
    })
  )

/** Fails with the driver's error unless the server answers now. */
export const pingDatabase = (server: HasPool): Effect.Effect<unknown, unknown> =>
  withConnection(server, (connection) => connection.query("SELECT 1"))

/** The same at start-up, where the error names the server and the fix. */
export const checkReachable = (server: HasPool): Effect.Effect<void, DatabaseUnreachable> =>
  Effect.mapBoth(pingDatabase(server), {
    onSuccess: () => {},
    onFailure: (error) => {
      const { host, port, database } = server.pool.options
      return new DatabaseUnreachable({
        message:
          `Cannot connect to PostgreSQL at ${host}:${port}, database "${database}": ${describeError(error)}. ` +
          "Check that it is running, and the [postgresql] settings."
      })
    }
  })

/** A transaction of our own, never serializable: such a read of our tables would set all lanes against each other. */
export const readCommitted = <A>(
  server: HasPool,
  use: (connection: Connection) => Promise<A>
): Effect.Effect<A, unknown> =>
  withConnection(server, async (connection) => {
    await connection.query("BEGIN ISOLATION LEVEL READ COMMITTED")
    const result = await use(connection)
    await connection.query("COMMIT")
    return result
  })

/** An SQL expression. Redis acts on the word of our commit, so that must be durable. A stronger setting is kept. */
export const DURABLE_COMMIT =
  "CASE WHEN current_setting('synchronous_commit') <> 'remote_apply' THEN set_config('synchronous_commit', 'on', true) END"
