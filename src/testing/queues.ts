import type * as DateTime from "effect/DateTime"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Layer from "effect/Layer"
import * as Predicate from "effect/Predicate"
import type * as Scope from "effect/Scope"
import type * as Types from "effect/Types"
import { bindHandler } from "../batch/bound-handler.ts"
import * as Value from "../config/values.ts"
import { makeTicks, type Ticks } from "../cron/ticks.ts"
import { type AnyHandler, isHandler, type Models, type Shared } from "../handler/handler.ts"
import { checkCount, checkNames } from "../handler/options.ts"
import type { LogEntry } from "../telemetry/entry.ts"
import { endOf, MovedClock, startOf } from "./clock.ts"
import { MemoryQueue } from "./memory-queue.ts"
import { toPromise } from "./promise.ts"
import { testQueue, testServices } from "./queue.ts"
import { toBytes } from "./records.ts"
import { type Rows, readRows } from "./rows.ts"
import { checkDatabaseOptions, inTestDatabase, type StageOptions } from "./stage.ts"
import { type Happened, type RunningQueue, Timeline } from "./timeline.ts"
import { makeTurns } from "./turns.ts"

// Aliases, which the compiler can write out in the declarations of a user who cannot import them.
type Handlers = Readonly<Record<string, SomeHandler>>

/** `AnyHandler` refuses one that has no services or no failure, since `any` does not fit `never`. */
type SomeHandler = Omit<AnyHandler, string> & {
  readonly models?: Models
  readonly layer?: Layer.Layer<never, unknown, Shared>
}

type ModelsOf<H extends Handlers> = Models & Types.UnionToIntersection<NonNullable<H[keyof H]["models"]>>

type QueueOptions<H extends SomeHandler> = {
  /** Stands in for the handler's `layer`, which is then not built. */
  readonly layer?: NonNullable<H["layer"]>
  /** Default: that of a queue in the config file. */
  readonly batchSize?: number
  /** As in the config file, with ticks on the test's clock. */
  readonly cron?: string
  /** That of `cron`. Default: UTC. */
  readonly timezone?: string
}

/** How `testQueues` runs. `H` is the handlers, by queue. */
export interface TestQueuesOptions<H extends Handlers = Handlers> extends Omit<StageOptions, "layer" | "queue"> {
  /** The time at the start. Default: the real one. */
  readonly now?: Date | DateTime.DateTime
  /** Each queue's own settings, by its name. */
  readonly queues?: { readonly [Name in keyof H]?: QueueOptions<H[Name]> }
}

/** How things stand once nothing more is due. */
export interface TestQueuesResult<M extends Models = Models> extends Happened {
  /** All that each table and view of the handlers' `models` holds. Tables are in the order of their primary key. */
  readonly rows: Rows<M>
  readonly logs: Array<LogEntry>
}

/** Queues in memory, on a clock that only the test moves. `Name` is their names, and `M` all their models. */
export interface TestQueues<Name extends string = string, M extends Models = Models> {
  /** Runs these records, and all that they cause at once. Bytes and text go as they are, and any other as JSON. */
  readonly push: (queue: Name, records: ReadonlyArray<unknown>) => Promise<TestQueuesResult<M>>
  /** Moves the clock by a duration or to a time, and runs each thing that comes due on the way, at its own time. */
  readonly advance: (time: Duration.DurationInput | Date | DateTime.DateTime) => Promise<TestQueuesResult<M>>
}

/**
 * Gives `test` a queue for each handler, against a throwaway database and with no Redis. Emits reach these queues, and
 * delays, redeliveries and cron follow a clock that the test moves. It cleans up when `test` ends, and gives its value.
 */
export const testQueues = async <H extends Handlers, A>(
  handlers: H,
  test: (queues: TestQueues<keyof H & string, ModelsOf<H>>) => A | Promise<A>,
  options: TestQueuesOptions<NoInfer<H>> = {}
): Promise<A> => {
  checkArguments(handlers, test, options)
  const plans = Object.entries(handlers).map(([name, handler]) => planOf(name, handler, options.queues?.[name] ?? {}))
  const models = allModels(handlers)
  const clock = new MovedClock(options.now === undefined ? Date.now() : startOf(options.now))
  const run = inTestDatabase(models, options, (_, logs) =>
    Effect.gen(function* () {
      const layers = yield* Layer.makeMemoMap
      const queues = new Map(yield* Effect.forEach(plans, (plan) => startQueue(plan, layers, clock)))
      const timeline = new Timeline(queues, clock)
      const inTurn = yield* makeTurns(options.signal)
      // `begin` gives the time to run until. It runs in its turn, since the calls before it may move the clock.
      const step = (begin: () => number) =>
        inTurn(begin, (endMs) =>
          Effect.map(Effect.zipRight(timeline.runUntil(endMs), readRows(models)), (rows) => ({
            ...timeline.happened,
            // `models` holds those of every handler.
            rows: rows as Rows<ModelsOf<H>>,
            logs: [...logs]
          }))
        )
      const push = (name: string, records: ReadonlyArray<unknown>) =>
        step(() => {
          const queue = queues.get(name)
          if (queue === undefined) throw noSuchQueue("push", name, handlers)
          if (!Array.isArray(records)) throw new TypeError("push needs an array of records. For one, pass [record]")
          queue.records.push(Array.from(records, toBytes))
          return clock.nowMs
        })
      const advance = (time: Parameters<TestQueues["advance"]>[0]) => step(() => endOf(time, clock.nowMs))
      return yield* Effect.tryPromise({ try: async () => test({ push, advance }), catch: (error) => error })
    })
  )
  return toPromise(Effect.withClock(run, clock), options.signal)
}

const checkArguments = (
  handlers: Handlers,
  test: unknown,
  options: Omit<TestQueuesOptions, "queues"> & { readonly queues?: object }
): void => {
  if (!Predicate.isRecord(handlers) || isHandler(handlers) || Object.keys(handlers).length === 0)
    throw new TypeError("testQueues needs handlers by the name of their queue, such as { orders: handler }")
  if (typeof test !== "function")
    throw new TypeError("testQueues needs a function as its second argument, such as async ({ push, advance }) => {}")
  checkDatabaseOptions("testQueues", options, ["now", "queues"])
  for (const name of Object.keys(options.queues ?? {}))
    if (!Object.hasOwn(handlers, name)) throw noSuchQueue("`queues`", name, handlers)
}

const noSuchQueue = (caller: string, name: string, handlers: Handlers): TypeError =>
  new TypeError(
    `${caller} names ${JSON.stringify(name)}, which has no handler here. These have: ${Object.keys(handlers).join(", ")}`
  )

interface Plan {
  readonly name: string
  readonly handler: AnyHandler
  readonly batchSize: number | undefined
  readonly ticks: Ticks | undefined
}

const planOf = (name: string, handler: unknown, options: QueueOptions<SomeHandler>): Plan => {
  if (!isHandler(handler)) throw new TypeError(`The queue "${name}" needs a handler from Handler.make`)
  checkNames(`The queue "${name}"`, options, ["layer", "batchSize", "cron", "timezone"])
  const { layer, batchSize, cron, timezone } = options
  checkCount("batchSize", batchSize, 1)
  const refuse = (option: string, why: string) => new TypeError(`\`${option}\` of the queue "${name}" ${why}`)
  const read = (option: string, value: Either.Either<string, string>) =>
    Either.getOrThrowWith(value, (why) => refuse(option, why))
  if (cron === undefined && timezone !== undefined) throw refuse("timezone", "has no meaning without `cron`")
  const ticks =
    cron === undefined
      ? undefined
      : makeTicks(read("cron", Value.cronExpression(cron)), read("timezone", Value.timeZone(timezone ?? "UTC")))
  if (ticks?.next(Date.now()) === Infinity) throw refuse("cron", "never fires. Change its day, its month or its hour")
  // `TestQueuesOptions` has checked the layer against this handler's own.
  return {
    name,
    handler: { ...handler, ...(layer && { layer: layer as NonNullable<AnyHandler["layer"]> }) },
    batchSize,
    ticks
  }
}

const startQueue = (
  { name, handler, batchSize, ticks }: Plan,
  layers: Layer.MemoMap,
  clock: MovedClock
): Effect.Effect<readonly [string, RunningQueue], unknown, Shared | Scope.Scope> =>
  Effect.gen(function* () {
    const bound = yield* bindHandler(failingOnTime(handler, clock), testQueue(name, batchSize), { layers })
    const records = new MemoryQueue(bound.queue.batchSize)
    return [name, { records, ticks, services: yield* Layer.build(testServices(bound, 1, records)) }] as const
  }).pipe(Effect.annotateLogs("queue", name))

/** A redelivery's delay counts from the test's time, so its schedule must see that, however long the handler slept. */
const failingOnTime = (handler: AnyHandler, clock: MovedClock): AnyHandler => {
  if (handler.redeliver === undefined) return handler
  const { schedule, while: accepts = () => true } = handler.redeliver
  const beforeSchedule = (error: unknown) => {
    clock.standStill()
    return accepts(error)
  }
  return { ...handler, redeliver: { schedule, while: beforeSchedule } }
}

const allModels = (handlers: Handlers): Models => {
  const models = new Map<string, object>()
  for (const [name, model] of Object.values(handlers).flatMap((it) => Object.entries(it.models ?? {}))) {
    if ((models.get(name) ?? model) !== model)
      throw new TypeError(
        `Two handlers have different models named "${name}", and \`rows\` can hold one. Rename the other in \`models\``
      )
    models.set(name, model)
  }
  return Object.fromEntries(models)
}
