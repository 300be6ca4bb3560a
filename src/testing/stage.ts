import * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import * as Logger from "effect/Logger"
import * as LogLevel from "effect/LogLevel"
import type * as Scope from "effect/Scope"
import { type BoundHandler, bindHandler } from "../batch/bound-handler.ts"
import { type Handler, isHandler, type Models, type Shared } from "../handler/handler.ts"
import { checkNames } from "../handler/options.ts"
import type { LogEntry } from "../telemetry/entry.ts"
import { collectLogs } from "../telemetry/logger.ts"
import { databaseLayer } from "../transaction/database.ts"
import { type TestDatabase, type TestDatabaseOptions, throwawayOf } from "./database.ts"
import { toPromise } from "./promise.ts"
import { testQueue } from "./queue.ts"
import { type Rows, readRows } from "./rows.ts"
import { type Seed, seed } from "./seed.ts"
import { acquireThrowaway, type Throwaway } from "./throwaway.ts"

/** What a handler is tested against. `S` is the services of its `layer`. */
export interface StageOptions<S = never> extends Pick<TestDatabaseOptions, "server" | "setup"> {
  /** Runs in this database, and leaves it in place. Default: a new one, dropped at the end. */
  readonly database?: TestDatabase
  /** Set to false where `setup` creates the tables. */
  readonly createModels?: boolean
  /** SQL, or an effect that gets a transaction of its own. It runs after the models are created. */
  readonly seed?: Seed
  /** Stands in for the handler's `layer`, which is then not built. */
  readonly layer?: Layer.Layer<S, unknown, Shared>
  /** The queue's name. Default: "test". */
  readonly queue?: string
  /** Keeps debug logs too. */
  readonly verbose?: boolean
  /** Stops the run and cleans up. */
  readonly signal?: AbortSignal
}

export interface Aftermath<M extends Models> {
  /** All that each table and view of the handler's `models` holds. Tables are in the order of their primary key. */
  readonly rows: Rows<M>
  readonly logs: Array<LogEntry>
}

type DatabaseOptions = Omit<StageOptions, "layer" | "queue">

const OPTIONS = ["server", "setup", "database", "createModels", "seed", "verbose", "signal"]

/** `own` names the caller's further options. */
export const checkDatabaseOptions = (caller: string, options: DatabaseOptions, own: ReadonlyArray<string>): void => {
  checkNames(caller, options, [...OPTIONS, ...own])
  if (options.database !== undefined && (options.server ?? options.setup) !== undefined) {
    throw new TypeError("With `database`, pass `server` and `setup` to makeTestDatabase instead")
  }
}

export const checkStage = <S>(
  caller: string,
  handler: unknown,
  options: StageOptions<S>,
  own: ReadonlyArray<string>
): void => {
  if (!isHandler(handler)) throw new TypeError(`${caller} needs a handler from Handler.make as its first argument`)
  checkDatabaseOptions(caller, options, ["layer", "queue", ...own])
}

/** Sets up the database and the handler's services, runs `act`, and reads what it left behind. */
export const onStage = <A, E, S, M extends Models, Result>(
  handler: Handler<A, E, S, M>,
  options: StageOptions<S> & { readonly batchSize?: number },
  act: (bound: BoundHandler, database: Throwaway) => Effect.Effect<Result, unknown, Shared | Scope.Scope>
): Promise<Result & Aftermath<M>> => {
  const { batchSize, layer, queue: name = "test" } = options
  const queue = testQueue(name, batchSize)
  const run = inTestDatabase(handler.models ?? {}, options, (database, logs) =>
    Effect.gen(function* () {
      const result = yield* act(yield* bindHandler({ ...handler, ...(layer && { layer }) }, queue), database)
      return { rows: yield* readRows(handler.models), ...result, logs }
    })
  )
  return toPromise(Effect.annotateLogs(run, "queue", name), options.signal)
}

/** Runs `act` in a database that has the models and the seed. `logs` grows as it runs. */
export const inTestDatabase = <Result>(
  models: Models,
  options: DatabaseOptions,
  act: (database: Throwaway, logs: Array<LogEntry>) => Effect.Effect<Result, unknown, Shared | Scope.Scope>
): Effect.Effect<Result, unknown> => {
  const logs: Array<LogEntry> = []
  const runIn = (database: Throwaway) =>
    Effect.gen(function* () {
      if (options.createModels !== false) yield* database.createModels(models)
      yield* seed(database, options.seed)
      return yield* act(database, logs)
    }).pipe(Effect.scoped, Effect.provide(databaseLayer(database.config)))
  const run = Effect.flatMap(acquireDatabase(options), runIn).pipe(
    Effect.scoped,
    Logger.withMinimumLogLevel(options.verbose ? LogLevel.Debug : LogLevel.Info)
  )
  return collectLogs(run, logs)
}

const acquireDatabase = (options: DatabaseOptions): Effect.Effect<Throwaway, unknown, Scope.Scope> =>
  options.database === undefined
    ? acquireThrowaway(options.server, options.setup)
    : Effect.succeed(throwawayOf(options.database))
