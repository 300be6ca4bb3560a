import type { SqlError } from "@effect/sql/SqlError"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type pg from "pg"
import { acquireConnection } from "../postgres/connection.ts"
import type { ConnectionLost } from "../postgres/failure.ts"
import { givingWay, WAIT_BRIEFLY } from "../postgres/give-way.ts"
import type { HasPool } from "../postgres/pool.ts"
import type { Statement } from "../postgres/statements.ts"
import { toSqlError } from "../transaction/body.ts"
import { runQuery } from "../transaction/query.ts"
import type { Run } from "../transaction/run.ts"
import type { Send } from "./history.ts"
import { freeNotNullNames } from "./not-null.ts"

/** Runs one statement of a SQL migration. */
type Execute = (statement: Statement) => Effect.Effect<pg.QueryResult, SqlError>

const execute = async (send: Send, { text }: Statement): Promise<pg.QueryResult> => {
  await freeNotNullNames(send, text)
  return send({ text })
}

export const insideTransaction =
  (run: Run): Execute =>
  (statement) =>
    run.await((signal) => execute((query) => runQuery(run, query, signal), statement), toSqlError)

/** Runs each statement by itself, on a connection that is kept until the scope closes. */
export const outsideTransaction = (server: HasPool): Effect.Effect<Execute, ConnectionLost, Scope.Scope> =>
  Effect.map(acquireConnection(server.pool), (connection) => {
    const send: Send = (query) => connection.query(query)
    const attempt = <A>(use: () => Promise<A>) => Effect.tryPromise({ try: use, catch: toSqlError })
    // A limit on the wait needs a transaction, since a pooler would pass the session's setting on to others.
    const briefly = async (statement: Statement, watch: (pid: number) => void) => {
      await send({ text: "BEGIN" })
      try {
        watch((await send({ text: WAIT_BRIEFLY })).rows[0].pid)
        const result = await execute(send, statement)
        await send({ text: "COMMIT" })
        return result
      } catch (error) {
        await send({ text: "ROLLBACK" }).catch(connection.lose)
        throw error
      }
    }
    return (statement) =>
      locksOutReaders(statement)
        ? givingWay(server, "The migration", (watch) => attempt(() => briefly(statement, watch)))
        : attempt(() => execute(send, statement))
  })

/** DETACH PARTITION CONCURRENTLY keeps nobody out, and cannot run in a transaction. */
const locksOutReaders = ({ head, text }: Statement): boolean =>
  /^(alter table|drop table|truncate)\b/.test(head) && !/\bconcurrently\b/i.test(text)
