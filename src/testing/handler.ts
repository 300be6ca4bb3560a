import { randomUUID } from "node:crypto"
import * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { queueKeys } from "../config/keys.ts"
import { withDefaults } from "../config/section.ts"
import { Database, databaseLayer } from "../database/database.ts"
import { type Handler, isHandler, type Models, type Shared } from "../handler/handler.ts"
import { checkCount, checkNames } from "../handler/options.ts"
import { makeRunner } from "../handler/runner.ts"
import { injectConflicts } from "./conflicts.ts"
import { type TestDatabase, type TestDatabaseOptions, throwawayOf } from "./database.ts"
import { type Delivered, deliver } from "./deliver.ts"
import { collectLogs, type LogEntry } from "./logs.ts"
import { toPromise } from "./promise.ts"
import { toBytes } from "./records.ts"
import { type Rows, readRows } from "./rows.ts"
import { type Seed, seed } from "./seed.ts"
import { testStation } from "./station.ts"
import { makeThrowaway, type Throwaway } from "./throwaway.ts"

/** `S` is the services of the handler's `layer`. */
export interface TestOptions<S = never> extends Pick<TestDatabaseOptions, "server" | "setup"> {
  /** Runs in this database, and leaves it in place. Default: a new one, dropped at the end. */
  readonly database?: TestDatabase
  /** Set to false where `setup` creates the tables. */
  readonly createModels?: boolean
  /** SQL, or an effect that gets a transaction of its own. It runs after the models are created. */
  readonly seed?: Seed
  /** Stands in for the handler's `layer`, which is then not built. */
  readonly layer?: Layer.Layer<S, unknown, Shared>
  /** This many transactions end in a serialization failure, after their records have run. */
  readonly conflicts?: number
  /** How often a record may come, under the handler's `redeliver`. No delay is waited for. Default: 1. */
  readonly maxDeliveries?: number
  /** Default: that of a queue in the config file. */
  readonly batchSize?: number
  /** The name that `Delivery` gives. Default: "test". */
  readonly queue?: string
  /** Keeps debug logs too. */
  readonly verbose?: boolean
  /** Stops the run and cleans up. */
  readonly signal?: AbortSignal
}

export interface TestResult<M extends Models = Models> extends Delivered {
  /** All that each table and view of the handler's `models` holds. Tables are in the order of their primary key. */
  readonly rows: Rows<M>
  readonly logs: Array<LogEntry>
}

const OPTIONS: ReadonlyArray<keyof TestOptions> = [
  ...(["server", "setup", "database", "createModels", "seed", "layer"] as const),
  ...(["conflicts", "maxDeliveries", "batchSize", "queue", "verbose", "signal"] as const)
]

/**
 * Runs a handler on these records as a worker would, against a throwaway database and with no Redis. Bytes and text
 * go as they are, and any other record as JSON. What would make a worker wait, such as a missing table, rejects.
 */
export const testHandler = async <A, E, S, M extends Models>(
  handler: Handler<A, E, S, M>,
  records: ReadonlyArray<unknown>,
  options: TestOptions<NoInfer<S>> = {}
): Promise<TestResult<M>> => {
  check(handler, records, options)
  const { batchSize, conflicts = 0, layer, maxDeliveries = 1, queue: name = "test", verbose = false } = options
  const queue = { name, ...withDefaults(queueKeys, { handler: "test", ...(batchSize && { batchSize }) }) }
  const bytes = Array.from(records, toBytes)
  const origin = randomUUID()
  const logs: Array<LogEntry> = []

  const runIn = (database: Throwaway) =>
    Effect.gen(function* () {
      if (options.createModels !== false) yield* database.createModels(handler.models ?? {})
      yield* seed(database, options.seed)
      if (conflicts > 0) yield* injectConflicts(database, origin, conflicts)
      const { server } = yield* Database
      const runner = yield* makeRunner({ ...handler, ...(layer && { layer }) }, queue)
      const delivered = yield* deliver(testStation(runner, server), origin, bytes, maxDeliveries)
      return { rows: yield* readRows(server.pool, handler.models), ...delivered, logs }
    }).pipe(Effect.scoped, Effect.provide(databaseLayer(database.config)))

  return toPromise(
    Effect.flatMap(acquireDatabase(options), runIn).pipe(
      Effect.scoped,
      Effect.annotateLogs("queue", name),
      Effect.provide(collectLogs(logs, verbose))
    ),
    options.signal
  )
}

const check = <S>(handler: unknown, records: unknown, options: TestOptions<S>): void => {
  if (!isHandler(handler)) throw new TypeError("testHandler needs a handler from Handler.make as its first argument")
  if (!Array.isArray(records)) throw new TypeError("testHandler needs an array of records. For one, pass [record]")
  checkNames("testHandler", options, OPTIONS)
  checkCount("conflicts", options.conflicts, 0)
  checkCount("maxDeliveries", options.maxDeliveries, 1)
  checkCount("batchSize", options.batchSize, 1)
  if (options.database !== undefined && (options.server ?? options.setup) !== undefined) {
    throw new TypeError("With `database`, pass `server` and `setup` to makeTestDatabase instead")
  }
}

const acquireDatabase = <S>(options: TestOptions<S>): Effect.Effect<Throwaway, unknown, Scope.Scope> =>
  options.database === undefined
    ? Effect.acquireRelease(makeThrowaway(options.server, options.setup), (made) => Effect.orDie(made.drop()))
    : Effect.succeed(throwawayOf(options.database))
