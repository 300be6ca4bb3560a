import type { SqlError } from "@effect/sql/SqlError"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { givingWay, NO_TRANSACTION_TIMEOUT, WAIT_BRIEFLY } from "../postgres/give-way.ts"
import { runBody, toSqlError } from "../transaction/body.ts"
import { runQuery } from "../transaction/query.ts"
import type { Run } from "../transaction/run.ts"
import type { Server } from "../transaction/transaction.ts"

// Read committed, so that the holder sees what the last one did, and keeps no snapshot between statements.
const BEGIN = `BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = 0; SELECT ${NO_TRANSACTION_TIMEOUT}`
const TRY_LOCK = `${WAIT_BRIEFLY}, pg_try_advisory_xact_lock(hashtext('millrace.migrations')) AS locked`

/**
 * Runs `body` in a transaction that holds the database's lock on migrations. It polls for the lock: a statement that
 * waited would hold a snapshot, and so deadlock with the holder's CREATE INDEX CONCURRENTLY. A `body` that waits long
 * for another lock is rolled back, and run again if `mayRepeat`.
 */
export const withMigrationLock = <A, E, R>(
  server: Server,
  body: (run: Run) => Effect.Effect<A, E, R>,
  mayRepeat?: () => boolean
): Effect.Effect<A, E | SqlError, R> =>
  Effect.gen(function* () {
    const attempt = (watch: (pid: number) => void) =>
      runBody(server, BEGIN, 1, (run) =>
        Effect.flatMap(
          run.await(() => runQuery(run, { text: TRY_LOCK }), toSqlError),
          ({ rows: [{ pid, locked }] }) => {
            watch(pid)
            return locked ? Effect.asSome(body(run)) : Effect.succeedNone
          }
        )
      )
    for (let tries = 1; ; tries++) {
      const result = yield* givingWay(server, "The migration", attempt, mayRepeat)
      if (Option.isSome(result)) return result.value
      if (tries === 5) yield* Effect.logInfo("Waiting for another migration of this database to end")
      yield* Effect.sleep("200 millis")
    }
  })
