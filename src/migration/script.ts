import type { SqlClient } from "@effect/sql/SqlClient"
import type { PgClient } from "@effect/sql-pg/PgClient"
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import type { Database } from "../transaction/database.ts"
import type { Transaction } from "../transaction/run.ts"

interface Options<R> {
  /** Unique across all handlers, and never changed. */
  readonly id: string
  /** The ids of the migrations that must come first. Empty for a handler's first. */
  readonly parents: ReadonlyArray<string>
  readonly description?: string
  readonly up: Effect.Effect<unknown, unknown, R | SqlClient | PgClient>
  /** Left out, the migration cannot be stepped back. */
  readonly down?: Effect.Effect<unknown, unknown, R | SqlClient | PgClient>
}

/** With `transaction: false` there is no `Tx`, but `retryable` works. */
type AnyOptions =
  (Options<Transaction> & { readonly transaction?: true }) | (Options<Database> & { readonly transaction: false })

/** A migration in TypeScript. Its fields are Millrace's own, and may change. */
export interface Script extends Options<Transaction | Database> {
  readonly _tag: "millrace/Migration"
  readonly transaction: boolean
}

const OPTIONS = ["id", "parents", "description", "up", "down", "transaction"]

/** Makes a data migration, to be the default export of a file in a handler's `migrations/` folder. */
export const make = (options: AnyOptions): Script => {
  const { id, parents, up, down, transaction = true } = options
  const expect = (holds: boolean, what: string) => {
    if (!holds) throw new TypeError(`Migration.make needs ${what}`)
  }
  // Migrations load with no type check, and a misspelled `down` or `transaction` must not pass in silence.
  const unknown = Object.keys(options).find((name) => !OPTIONS.includes(name))
  if (unknown !== undefined)
    throw new TypeError(`Migration.make has no option \`${unknown}\`. It has: ${OPTIONS.join(", ")}`)
  expect(Predicate.isString(id), "`id` to be a string")
  expect(Array.isArray(parents) && parents.every(Predicate.isString), "`parents` to be an array of ids")
  expect(Effect.isEffect(up), "`up` to be an Effect")
  expect(down === undefined || Effect.isEffect(down), "`down` to be an Effect")
  expect(Predicate.isBoolean(transaction), "`transaction` to be true or false")
  return { ...options, transaction, _tag: "millrace/Migration" }
}

export const isScript = (value: unknown): value is Script => Predicate.isTagged(value, "millrace/Migration")
