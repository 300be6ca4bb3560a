import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import type * as Scope from "effect/Scope"
import { quoteText } from "../../../model/value.ts"
import { acquireConnection } from "../../../postgres/connection.ts"
import { classify, isServerError } from "../../../postgres/failure.ts"
import { Database } from "../../../transaction/database.ts"
import { PageError } from "../../core/reply.ts"
import { withoutValues } from "../../form/sight.ts"
import type { DataModel } from "../site/model.ts"

/** A row as PostgreSQL prints it, so that no digit is lost. Select JSON as `::text`: the client would parse it. */
export type Texts = ReadonlyArray<string | null>

/**
 * Runs one statement. It fails with a `PageError`, or with an outage as the driver gave it. Where a model may hide
 * columns, an error quotes a value only if the statement is `about` what the user typed.
 */
export type Read = (statement: string, about?: "rows" | "typed text") => Effect.Effect<Array<Texts>, unknown>

export const isPageError = (error: unknown): error is PageError => error instanceof PageError

export const badRequest = (message: string): PageError => new PageError({ status: 400, message })

export const literal = (text: string | null, type: string): string =>
  `CAST(${text === null ? "NULL" : quoteText(text)} AS ${type})`

/** Runs reads that the server may refuse, and lets the transaction go on. What they set lasts only for them. */
export const attempt = <A>(
  read: Read,
  reads: Effect.Effect<A, unknown>
): Effect.Effect<Either.Either<A, PageError>, unknown> =>
  read("SAVEPOINT attempt").pipe(
    Effect.zipRight(Effect.map(reads, Either.right)),
    Effect.catchIf(isPageError, (error) => Effect.succeed(Either.left(error))),
    Effect.tap(read("ROLLBACK TO attempt"))
  )

const LOCK_SECONDS = 2

const asText = { getTypeParser: () => (text: string) => text }

/**
 * A read-only transaction that ends with the scope. It is read committed whatever the server's default, since a
 * serializable scan would set the lanes against each other. Every setting is local, for PgBouncer's sake.
 */
export const beginReading = (
  model: DataModel,
  timeoutSeconds: number
): Effect.Effect<Read, unknown, Database | Scope.Scope> =>
  Effect.gen(function* () {
    const connection = yield* acquireConnection((yield* Database).server.pool)
    connection.deadlineMs = (timeoutSeconds + 5) * 1000
    // A busy connection is cancelled and closed on its release.
    yield* Effect.addFinalizer(() =>
      Effect.promise(async () => connection.busy || connection.query("ROLLBACK").catch(connection.lose))
    )
    const read: Read = (text, about = "rows") =>
      Effect.tryPromise({
        try: async () => (await connection.query<Array<string | null>>({ text, rowMode: "array", types: asText })).rows,
        catch: (error) => explain(error, model, timeoutSeconds, about === "rows" && !!model.options.columns)
      })
    yield* read(`
      BEGIN ISOLATION LEVEL READ COMMITTED READ ONLY;
      SET LOCAL statement_timeout = '${timeoutSeconds}s'; SET LOCAL lock_timeout = '${LOCK_SECONDS}s';
      SET LOCAL TimeZone = 'UTC'; SET LOCAL DateStyle = 'ISO, YMD'; SET LOCAL IntervalStyle = 'postgres';
      SET LOCAL extra_float_digits = 3; SET LOCAL bytea_output = 'hex'; SET LOCAL jit = off`)
    return read
  })

const explain = (error: unknown, { id }: DataModel, timeoutSeconds: number, isDiscreet: boolean): unknown => {
  if (!isServerError(error) || classify(error) === "outage") return error
  const refuse = (status: number, message: string) => new PageError({ status, message })
  switch (error.code) {
    case "57014":
      return refuse(
        504,
        `PostgreSQL did not answer within ${timeoutSeconds} s. ` +
          "Sort and filter by columns that have an index, or add one in a migration."
      )
    case "55P03":
      return refuse(503, `"${id}" is locked, perhaps by a migration or a refresh. Try again when that has ended.`)
    case "42501":
      return refuse(403, `PostgreSQL says: ${error.message}. Grant SELECT on "${id}" to the console's database user.`)
    case "55000":
      return refuse(409, `PostgreSQL says: ${error.message}. Fill it with REFRESH MATERIALIZED VIEW.`)
    default: {
      const { message } = isDiscreet ? withoutValues(error) : error
      return refuse(/^2[23]/.test(error.code) ? 400 : 500, `PostgreSQL says: ${message}.`)
    }
  }
}
