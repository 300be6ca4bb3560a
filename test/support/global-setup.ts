import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import type { TestProject } from "vitest/node"
import type { PostgresConfig } from "../../src/config/config.ts"
import { startPostgres } from "../../src/embedded/postgres.ts"
import { locateRedisServer } from "../../src/embedded/redis-programs.ts"
import { locatePgBouncer } from "./pgbouncer.ts"

declare module "vitest" {
  interface ProvidedContext {
    postgres: PostgresConfig
  }
}

/** Starts the PostgreSQL that all test files share. */
export default async (project: TestProject) => {
  // A first download must not count against some test's deadline.
  await Effect.runPromise(locateRedisServer)
  // Without PgBouncer only its own tests fail, and they say why.
  await Effect.runPromise(Effect.ignore(locatePgBouncer))
  const scope = Effect.runSync(Scope.make())
  const settings = { fsync: "off", full_page_writes: "off", max_connections: 300 }
  const server = await Effect.runPromise(Scope.extend(startPostgres({ settings }), scope))
  const { host, port, user, password, database } = server
  project.provide("postgres", { host, port, user, password, database, connectArgs: {} })
  return () => Effect.runPromise(Scope.close(scope, Exit.void))
}
