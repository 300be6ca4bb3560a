import { SqlClient } from "@effect/sql/SqlClient"
import { PgClient } from "@effect/sql-pg/PgClient"
import { is } from "drizzle-orm"
import { PgTable } from "drizzle-orm/pg-core"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { Database } from "../database/database.ts"
import { decoderFor } from "../payload/decode.ts"
import type { AnyHandler, Provided } from "./handler.ts"

/** A handler made ready to run, once for each worker. */
export interface Runner {
  readonly handler: AnyHandler
  readonly tables: ReadonlyArray<PgTable>
  /** All that `process` can ask for, but for what belongs to one record. */
  readonly context: Context.Context<SqlClient | PgClient>
  /** Decodes and processes one record. */
  readonly run: (bytes: Buffer) => Effect.Effect<unknown, unknown, Provided>
  /** How many records to try under one savepoint. It follows the distance between refusals. */
  segmentSize: number
}

export const makeRunner = (handler: AnyHandler): Effect.Effect<Runner, never, Database | SqlClient | PgClient> =>
  Effect.map(Effect.context<Database | SqlClient | PgClient>(), (context) => {
    const decode = decoderFor(handler.payload)
    const process = (record: unknown) => {
      const effect = handler.process(record)
      return Effect.isEffect(effect) ? effect : Effect.die(new TypeError(NOT_AN_EFFECT))
    }
    return {
      handler,
      tables: Object.values(handler.models ?? {}).filter((model) => is(model, PgTable)),
      context: Context.pick(Database, SqlClient, PgClient)(context),
      run: (bytes) => Effect.flatMap(decode(bytes), process),
      segmentSize: 2 ** 20
    }
  })

const NOT_AN_EFFECT = "`process` must return an Effect, such as Tx.add(table, row). Wrap a promise in Effect.tryPromise"
