import { randomBytes } from "node:crypto"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import type * as Scope from "effect/Scope"
import type pg from "pg"
import type { PostgresConfig } from "../config/config.ts"
import { parsePostgresUrl } from "../config/url.ts"
import type { Models } from "../handler/handler.ts"
import { modelStatements } from "../migration/ddl.ts"
import { acquireConnection, type Query } from "../postgres/connection.ts"
import { describeError } from "../postgres/failure.ts"
import { ensureOwnTables } from "../postgres/own-tables.ts"
import { openPool } from "../postgres/pool.ts"
import { embeddedServer } from "./server.ts"

/** A database with a random name. It holds no connection between calls, so it never keeps the process alive. */
export class Throwaway {
  readonly config: PostgresConfig
  private readonly created = new Set<string>()
  private readonly creating = Effect.unsafeMakeSemaphore(1)

  constructor(private readonly server: PostgresConfig) {
    this.config = { ...server, database: `millrace_test_${randomBytes(8).toString("hex")}` }
  }

  get url(): string {
    const { host, port, user, password, database, connectArgs } = this.config
    const encode = encodeURIComponent
    const address = `${host.includes(":") ? `[${host}]` : encode(host)}:${port}`
    const query = Object.entries(connectArgs).map((pair) => pair.map(encode).join("="))
    const parameters = query.length > 0 ? `?${query.join("&")}` : ""
    return `postgresql://${encode(user)}:${encode(password)}@${address}/${database}${parameters}`
  }

  query(query: Query): Effect.Effect<Array<pg.QueryResultRow>, unknown> {
    return send(this.config, query)
  }

  /** Creates the models that no earlier call did, so that handlers can share tables. */
  createModels(models: Models): Effect.Effect<void, unknown> {
    return Effect.gen(this, function* () {
      const missing = (yield* modelStatements(models)).filter((statement) => !this.created.has(statement))
      if (missing.length === 0) return
      const fix = "Create what they need in `setup`. If `setup` creates the tables, pass `createModels: false`"
      yield* Effect.mapError(this.query(missing.join("\n;\n")), explain("Cannot create the models", fix))
      for (const statement of missing) this.created.add(statement)
    }).pipe(this.creating.withPermits(1))
  }

  create(): Effect.Effect<void, unknown> {
    const { host, port, database } = this.config
    return Effect.gen(this, function* () {
      yield* Effect.mapError(
        send(this.server, `CREATE DATABASE ${database}`),
        explain(`Cannot create a database at ${host}:${port}`, "`server` must name a role that has CREATEDB")
      )
      // A worker waits for a lock however long it takes. A test should fail.
      yield* this.query(`ALTER DATABASE ${database} SET lock_timeout = '10s'`)
      yield* Effect.scoped(Effect.flatMap(openPool(this.config, 1), (pool) => ensureOwnTables({ pool })))
    })
  }

  drop(): Effect.Effect<void, unknown> {
    return Effect.asVoid(send(this.server, `DROP DATABASE IF EXISTS ${this.config.database} WITH (FORCE)`))
  }
}

/** Creates a database on the server at this URL, or else on the embedded one, and runs `setup` in it. */
export const makeThrowaway = (url: string | undefined, setup: string | undefined): Effect.Effect<Throwaway, unknown> =>
  Effect.gen(function* () {
    const server = yield* Either.mapLeft(
      parsePostgresUrl(url ?? (yield* Effect.promise(() => embeddedServer("quick")))),
      (why) => new TypeError(`\`server\` ${why}`)
    )
    const throwaway = new Throwaway(server)
    const setUp = setup === undefined ? Effect.void : Effect.mapError(throwaway.query(setup), explain("`setup` failed"))
    yield* Effect.onError(Effect.zipRight(throwaway.create(), setUp), () => Effect.ignore(throwaway.drop()))
    return throwaway
  })

/** The same, dropped with the scope. */
export const acquireThrowaway = (
  url: string | undefined,
  setup: string | undefined
): Effect.Effect<Throwaway, unknown, Scope.Scope> =>
  Effect.acquireRelease(makeThrowaway(url, setup), (made) => Effect.orDie(made.drop()))

export const explain =
  (what: string, fix?: string) =>
  (cause: unknown): Error =>
    new Error(`${what}: ${describeError(cause)}${fix === undefined ? "" : `. ${fix}`}`, { cause })

/** The rows of the last statement. The connection is new, so no `SET` or open transaction outlives the call. */
const send = (config: PostgresConfig, query: Query): Effect.Effect<Array<pg.QueryResultRow>, unknown> =>
  Effect.gen(function* () {
    const connection = yield* acquireConnection(yield* openPool(config, 1))
    const results = yield* Effect.tryPromise({ try: () => connection.query(query), catch: (error) => error })
    return [results].flat().at(-1)?.rows ?? []
  }).pipe(Effect.scoped)
