import type { SqlClient } from "@effect/sql/SqlClient"
import type { PgClient } from "@effect/sql-pg/PgClient"
import type * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import type * as Schema from "effect/Schema"
import type { Transaction } from "../database/attempt.ts"

const HandlerTypeId: unique symbol = Symbol.for("millrace/Handler")

/** The services that Millrace gives to `process`. */
export type Provided = Transaction | SqlClient | PgClient

/** The Drizzle tables, enums and views that a handler owns, by name. */
export type Models = Readonly<Record<string, object>>

export interface Options<A, E, M extends Models> {
  /** The tables, enums and views that this handler owns. */
  readonly models?: M
  /** How a record's bytes become the value that `process` gets. Left out, it gets the bytes. */
  readonly payload?: Schema.Schema<A, Uint8Array>
  /** Success commits the record's writes, and failure discards them. It may run more than once for a record. */
  readonly process: (record: A) => Effect.Effect<unknown, E, Provided>
}

/** What to do with each record of a queue. A handler module has one as its default export. */
export interface Handler<A, E, M extends Models> extends Options<A, E, M> {
  readonly [HandlerTypeId]: true
}

/** A loaded handler. Its types were checked against each other where it was made. */
export type AnyHandler = Handler<unknown, unknown, Models>

/** Makes a handler. Types flow from `payload` to `process`. */
export const make = <A = Uint8Array, E = never, M extends Models = Models>(
  options: Options<A, E, M>
): Handler<A, E, M> => {
  if (typeof options?.process !== "function") {
    throw new TypeError("Handler.make needs a `process` function, such as (record) => Tx.add(table, record)")
  }
  return { ...options, [HandlerTypeId]: true }
}

export const isHandler = (value: unknown): value is AnyHandler => Predicate.hasProperty(value, HandlerTypeId)
