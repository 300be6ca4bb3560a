import type { CliApp } from "@effect/cli/CliApp"
import type { Command } from "@effect/cli/Command"
import type { SqlClient } from "@effect/sql/SqlClient"
import type { PgClient } from "@effect/sql-pg/PgClient"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Predicate from "effect/Predicate"
import * as Schedule from "effect/Schedule"
import * as Schema from "effect/Schema"
import type { Conflict } from "../postgres/retry.ts"
import type { Delivery } from "../record/delivery.ts"
import type { Database } from "../transaction/database.ts"
import type { Transaction } from "../transaction/run.ts"
import { ISOLATIONS, type Isolation } from "../transaction/transaction.ts"
import type { CommandConfig } from "./command-config.ts"
import { checkNames } from "./options.ts"
import type { Verifier } from "./verify/verifier.ts"

const HandlerTypeId: unique symbol = Symbol.for("millrace/Handler")

/** The services that Millrace gives to a handler's `layer`. */
export type Shared = Database | SqlClient | PgClient

/**
 * The second argument of `process`. It is `any` where there is no `prepare`, and where TypeScript cannot infer it: the
 * first two cases must stay apart, or the record would lose its type there too.
 */
// biome-ignore lint/suspicious/noExplicitAny: a function with an optional second parameter of its own must fit.
type Prepared<P> = [P] extends [never] ? [prepared?: any] : 0 extends 1 & P ? [prepared?: any] : [prepared: NoInfer<P>]

/** The services that Millrace gives to `process`. */
type Provided = Shared | Transaction | Delivery

/** The Drizzle tables, enums and views that a handler owns, by name. */
export type Models = Readonly<Record<string, object>>

/** A handler's own subcommands. `S` is the services of its `layer`. */
export type Commands<S = never> = ReadonlyArray<
  // biome-ignore lint/suspicious/noExplicitAny: the name and the flags are invariant, so only `any` admits every command.
  Command<any, Shared | CommandConfig | CliApp.Environment | S, unknown, any>
>

export const AdminTypeId: unique symbol = Symbol.for("millrace/Admin")

/** What `Admin.make` gives. `S` is the services of the handler's `layer` that its pages and forms use. */
export interface Admin<S = never> {
  readonly [AdminTypeId]: { readonly services?: S }
}

/**
 * What `Handler.make` takes. `A` is the decoded record, `E` the failure of `process`, `S` the services of `layer`, `M`
 * the models, and `P` and `EP` the value and the failure of `prepare`.
 */
// biome-ignore lint/suspicious/noExplicitAny: see `Prepared`.
export interface Options<A, E, S, M extends Models, P = any, EP = never> {
  /** The tables, enums and views that this handler owns. */
  readonly models?: M
  /** How a record's bytes become the value that `process` gets. Left out, it gets the bytes. */
  readonly payload?: Schema.Schema<A, Uint8Array, NoInfer<S>>
  /** The handler's own services, built once in each worker and released at shutdown. */
  readonly layer?: Layer.Layer<S, unknown, Shared>
  /**
   * Runs before `process`, outside any transaction: the place for calls to other services. Its value is the second
   * argument of `process`. Where either is an `Effect.fnUntraced` written in this object, annotate that argument.
   */
  readonly prepare?: (record: NoInfer<A>) => Effect.Effect<P, EP | NoInfer<E>, Shared | Delivery | NoInfer<S>>
  /** How many records a worker prepares at once. Default: 10. If set, as many `Tx.afterCommit` effects run at once. */
  readonly concurrency?: number
  /** Records with one key take effect in the queue's order, and each is prepared only when the one before is done. */
  readonly key?: (record: NoInfer<A>) => string
  /** Success commits the record's writes, and failure discards them. It may run more than once for a record. */
  readonly process: (record: NoInfer<A>, ...prepared: Prepared<P>) => Effect.Effect<unknown, E, Provided | NoInfer<S>>
  /** The isolation level of the records' transactions. Default: serializable. */
  readonly isolation?: Isolation
  /** When to rerun after a serialization conflict or a deadlock. Default: jittered exponential backoff, without end. */
  readonly retry?: Schedule.Schedule<unknown, Conflict, NoInfer<S>>
  /** After a failure that `while` accepts, the record waits in Redis and comes again, until the schedule ends. */
  readonly redeliver?: {
    /**
     * Which failures to redeliver. Default: all. TypeScript cannot infer `error` from an `Effect.fnUntraced` written in
     * the same object: annotate it then.
     */
    readonly while?: (error: E | NoInfer<EP>) => boolean
    /** The delays. It is replayed from the start at each failure, so keep side effects out of it. */
    readonly schedule: Schedule.Schedule<unknown, E | NoInfer<EP>, NoInfer<S>>
  }
  /** A record whose key has had its effect within the queue's `dedupe_seconds` is skipped. */
  readonly dedupe?: (record: NoInfer<A>) => string
  /** Checks the raw body and the headers of each request to the intake, in place of the token. See `Verify.hmac`. */
  readonly verify?: Verifier
  /** Runs once `migratedb` has adopted one of its migrations: the place to report on rows that another program stored. */
  readonly afterAdopt?: Effect.Effect<unknown, unknown, Shared | CommandConfig | NoInfer<S>>
  /** Run as `millrace <queue> <command>`. With `() => import("./commands.ts")`, workers never load them. */
  readonly commands?: Commands<NoInfer<S>> | (() => Promise<{ readonly default: Commands<NoInfer<S>> }>)
  /** How the console shows the models, and extra pages. With `() => import("./admin.ts")`, workers never load it. */
  readonly admin?: Admin<NoInfer<S>> | (() => Promise<{ readonly default: Admin<NoInfer<S>> }>)
}

/** What to do with each record of a queue. A handler module has one as its default export. */
// biome-ignore lint/suspicious/noExplicitAny: see `Prepared`.
export interface Handler<A, E, S, M extends Models, P = any> extends Options<A, E, S, M, P> {
  readonly [HandlerTypeId]: true
}

/** Any handler. Its types were checked against each other where it was made. */
// biome-ignore lint/suspicious/noExplicitAny: the parameters are invariant, so only `any` admits every handler.
export type AnyHandler = Handler<any, any, any, Models>

/** Goes by the type id alone, as importing @effect/cli would slow every worker's start. */
export const isCommands = (value: unknown): value is Commands<unknown> =>
  Array.isArray(value) && value.every(Predicate.hasProperty(Symbol.for("@effect/cli/Command")))

type Check = readonly [accepts: (value: unknown) => boolean, expected: string]

// Handlers load with no type check, and a misspelled `dedupe` must not pass in silence.
const CHECKS: { readonly [Name in keyof Required<Options<unknown, unknown, unknown, Models>>]: Check } = {
  process: [Predicate.isFunction, "a function, such as (record) => Tx.add(table, record)"],
  prepare: [Predicate.isFunction, "a function from a record to an Effect"],
  concurrency: [(it) => Number.isSafeInteger(it) && Number(it) >= 1, "a whole number, 1 or more"],
  key: [Predicate.isFunction, "a function from a record to its key"],
  models: [Predicate.isRecord, "an object of Drizzle tables, enums and views, such as { visits }"],
  payload: [Schema.isSchema, "Payload.json(schema), Payload.text, or a Schema that decodes bytes"],
  layer: [Layer.isLayer, "a Layer"],
  isolation: [(value) => ISOLATIONS.some((it) => it === value), `one of "${ISOLATIONS.join('", "')}"`],
  retry: [Schedule.isSchedule, "a Schedule"],
  redeliver: [(it) => Predicate.hasProperty(it, "schedule") && Schedule.isSchedule(it.schedule), "{ while, schedule }"],
  dedupe: [Predicate.isFunction, "a function from a record to its key"],
  verify: [Predicate.isFunction, "Verify.hmac({ scheme, secret }), or a function from { body, headers } to a boolean"],
  afterAdopt: [Effect.isEffect, "an Effect"],
  commands: [
    (it) => Predicate.isFunction(it) || isCommands(it),
    'an array of @effect/cli commands, or () => import("./commands.ts")'
  ],
  admin: [
    (it) => Predicate.isFunction(it) || Predicate.hasProperty(it, AdminTypeId),
    'Admin.make({ models, pages }), or () => import("./admin.ts")'
  ]
}

/** Makes a handler. Types flow from `payload` to `process`, and a service that `layer` lacks does not compile. */
// biome-ignore lint/suspicious/noExplicitAny: see `Prepared`.
export const make = <A = Uint8Array, E = unknown, S = never, M extends Models = Models, P = any, EP = never>(
  options: Options<A, E, S, M, P, EP>
): Handler<A, E | EP, S, M, P> => {
  const given: Record<string, unknown> = { ...options, process: options?.process ?? null }
  checkNames("Handler.make", given, Object.keys(CHECKS))
  for (const [name, [accepts, expected]] of Object.entries(CHECKS)) {
    const value = given[name]
    if (value !== undefined && !accepts(value)) throw new TypeError(`\`${name}\` in Handler.make must be ${expected}`)
  }
  return { ...options, [HandlerTypeId]: true }
}

export const isHandler = (value: unknown): value is AnyHandler => Predicate.hasProperty(value, HandlerTypeId)
