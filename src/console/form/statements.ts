import type { SqlError } from "@effect/sql/SqlError"
import { type SQL, sql } from "drizzle-orm"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { query } from "../../handler/tx.ts"
import { isServerError, type ServerError, unwrap } from "../../postgres/failure.ts"
import { retryable } from "../../transaction/retryable.ts"
import type { Transaction } from "../../transaction/run.ts"

export type Statement<A> = Effect.Effect<A, SqlError, Transaction>

export const execute = <Row extends Record<string, unknown>>(statement: SQL): Statement<ReadonlyArray<Row>> =>
  Effect.map(
    query((db) => db.execute(statement)),
    // The caller wrote the select list.
    ({ rows }) => rows as Array<Row>
  )

/** A parameter that the server reads as the type of whatever it is compared with or assigned to. */
export const untyped = (text: string | null): SQL => sql`${sql.param(text)}`

/** A LIKE pattern that matches this text alone. */
export const escapeLike = (text: string): string => text.replace(/[\\%_]/g, "\\$&")

/** Starts a form's transaction: values are printed and read in one way, and `tryValues` has a place to go back to. */
export const prepare: Statement<unknown> = Effect.zipRight(
  execute(sql`SELECT
    set_config('TimeZone', 'UTC', true), set_config('DateStyle', 'ISO, YMD', true),
    set_config('extra_float_digits', '3', true), set_config('jit', 'off', true),
    set_config('lock_timeout', '5s', true), set_config('statement_timeout', '20s', true)`),
  execute(sql`SAVEPOINT before_values`)
)

/** Keeps what has happened so far, such as a row lock, when `tryValues` goes back. */
export const keep: Statement<unknown> = execute(sql`SAVEPOINT before_values`)

/** Defaults and triggers must see the zone that they see in any other write. */
export const restoreZone: Statement<unknown> = execute(sql`SET LOCAL TimeZone TO DEFAULT`)

export const serverErrorIn = (error: unknown): ServerError | undefined => [...unwrap(error)].find(isServerError)

/** Runs a statement that reads the user's text. If the server refuses the text, the transaction goes on. */
export const tryValues = <A>(statement: Statement<A>): Statement<Either.Either<A, ServerError>> =>
  Effect.catchAll(Effect.map(statement, Either.right), (error) => {
    const refusal = serverErrorIn(error)
    // Some types, such as tsquery and regclass, refuse their input with a syntax or name error.
    return refusal !== undefined && /^(22|23|42601|42602|42704|54)/.test(refusal.code)
      ? Effect.as(execute(sql`ROLLBACK TO SAVEPOINT before_values`), Either.left(refusal))
      : Effect.fail(error)
  })

/** A transaction that only reads. A serializable search of a large table would set the lanes against each other. */
export const reading = <A>(effect: Effect.Effect<A, unknown, unknown>): Effect.Effect<A, unknown, unknown> =>
  retryable(effect, { isolation: "read committed" })
