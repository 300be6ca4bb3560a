import { SqlClient } from "@effect/sql/SqlClient"
import { PgClient } from "@effect/sql-pg/PgClient"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { PostgresConfig } from "../config/config.ts"
import { Layouts } from "./layout.ts"
import { openPool } from "./pool.ts"
import { makeSqlClient } from "./sql-client.ts"
import type { Server } from "./transaction.ts"

/** A PostgreSQL database: its pool, and what is known of its tables. */
export class Database extends Context.Tag("millrace/Database")<Database, Server>() {}

/** Connects on first use, so a worker can start during an outage. */
export const databaseLayer = (config: PostgresConfig, poolSize: number): Layer.Layer<Database | SqlClient | PgClient> =>
  Layer.scopedContext(
    Effect.gen(function* () {
      const server = { pool: yield* openPool(config, poolSize), layouts: new Layouts() }
      const client = yield* makeSqlClient(server)
      return Context.make(Database, server).pipe(Context.add(SqlClient, client), Context.add(PgClient, client))
    })
  )
