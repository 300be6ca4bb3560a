import { SqlClient } from "@effect/sql/SqlClient"
import { SqlError } from "@effect/sql/SqlError"
import { PgClient } from "@effect/sql-pg/PgClient"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Layer from "effect/Layer"
import * as Redacted from "effect/Redacted"
import * as Schedule from "effect/Schedule"
import type { PostgresConfig } from "../config/config.ts"
import { parsePostgresUrl } from "../config/url.ts"
import { clientFor } from "../postgres/dial.ts"
import { openPool } from "../postgres/pool.ts"
import { type Conflict, defaultRetry } from "../postgres/retry.ts"
import { Catalog } from "../table/catalog.ts"
import { makeSqlClient } from "./clients/sql-client.ts"
import type { Server } from "./transaction.ts"

/** What the `Database` service holds. Its fields are Millrace's own, and may change. */
interface Service {
  readonly server: Server
  readonly client: PgClient
  readonly retry: Schedule.Schedule<unknown, Conflict> | undefined
}

interface Options {
  /** The schedule of a `retryable` that names none. Default: jittered backoff, for up to a minute. `false`: none. */
  readonly retry?: Schedule.Schedule<unknown, Conflict> | false
  /** The most connections. Default: 10. */
  readonly poolSize?: number
}

/** The PostgreSQL database that `retryable` uses. */
export class Database extends Context.Tag("millrace/Database")<Database, Service>() {
  /** Provides the database at a `postgresql://` URL, and its `SqlClient`. It connects on first use. */
  static layer(
    options: Options & {
      /** As libpq reads it, with parameters such as `sslmode`. */
      readonly url: string | Redacted.Redacted
    }
  ): Layer.Layer<Database | SqlClient | PgClient, SqlError> {
    const url = Redacted.isRedacted(options.url) ? Redacted.value(options.url) : options.url
    const warnings: Array<string> = []
    const config = parsePostgresUrl(url, process.env, (warning) => warnings.push(`Database.layer: ${warning}`))
    return Either.match(config, {
      onLeft: (why) => Layer.fail(new SqlError({ message: `The \`url\` of Database.layer ${why}`, cause: undefined })),
      onRight: (config) =>
        Layer.tap(databaseLayer(config, options), () => Effect.forEach(warnings, (it) => Effect.logWarning(it)))
    })
  }
}

/** Connects on first use, so a worker can start during an outage. */
export const databaseLayer = (
  config: PostgresConfig,
  { poolSize = 10, retry = Schedule.upTo(defaultRetry, "1 minute") }: Options = {}
): Layer.Layer<Database | SqlClient | PgClient> =>
  Layer.scopedContext(
    Effect.gen(function* () {
      const server = { pool: yield* openPool(config, poolSize), catalog: new Catalog() }
      const client = yield* makeSqlClient(server, clientFor(config))
      return Context.make(Database, { server, client, retry: retry || undefined }).pipe(
        Context.add(SqlClient, client),
        Context.add(PgClient, client)
      )
    })
  )
