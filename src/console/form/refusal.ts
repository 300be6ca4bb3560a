import { getTableColumns, getTableName, sql } from "drizzle-orm"
import type { PgTable } from "drizzle-orm/pg-core"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { quoteTable } from "../../model/value.ts"
import { classify, type ServerError, unwrap } from "../../postgres/failure.ts"
import { Invalid } from "./options.ts"
import type { FieldState } from "./state.ts"
import { execute, type Statement, serverErrorIn } from "./statements.ts"

/** Why a posted form was not carried out, and is shown again. Failing with it rolls the transaction back. */
export class Refusal extends Data.TaggedClass("Refusal")<{
  readonly status: number
  /** By field name. */
  readonly errors?: ReadonlyMap<string, string>
  /** Stands above the form. */
  readonly message?: string
  /** What PostgreSQL refused. Only `explainViolation` may put it into words. */
  readonly violation?: ServerError
}> {}

/** Since PostgreSQL 18, ON DELETE RESTRICT has a code of its own. */
export const breaksForeignKey = (error: ServerError | undefined): boolean =>
  error?.code === "23503" || error?.code === "23001"

/** A trigger's RAISE, whose words are meant for whoever writes the row. */
const isRaised = ({ routine }: ServerError): boolean => routine === "exec_stmt_raise"

/** There is one if trying again, or changing what was typed, can help. */
const refusalOf = (error: unknown): Refusal | undefined => {
  if (error instanceof Refusal) return error
  const invalid = [...unwrap(error)].find((it) => it instanceof Invalid)
  if (invalid !== undefined) {
    const { field, message } = invalid
    return new Refusal({
      status: 422,
      ...(field === undefined ? { message } : { errors: new Map([[field, message]]) })
    })
  }
  const violation = serverErrorIn(error)
  if (violation === undefined || classify(violation) === "outage") return undefined
  const { code, message } = violation
  if (/^(55P03|57014|40)/.test(code)) {
    return new Refusal({ status: 503, message: `Another transaction was in the way (${message}). Try again.` })
  }
  if (code === "42501") return new Refusal({ status: 403, violation })
  return isRaised(violation) || /^(2[237]|44|54|P0)/.test(code) ? new Refusal({ status: 422, violation }) : undefined
}

/** A transaction's result, or why it was refused. Any other failure stays one. */
export const orRefusal = <A, R>(
  transaction: Effect.Effect<A, unknown, R>
): Effect.Effect<Either.Either<A, Refusal>, unknown, R> =>
  Effect.catchAll(Effect.map(transaction, Either.right), (error) => {
    const refusal = refusalOf(error)
    return refusal === undefined ? Effect.fail(error) : Effect.succeed(Either.left(refusal))
  })

/** A constraint or a unique index depends on its columns, also on those inside an expression. */
const columnsOf = (table: PgTable, violation: ServerError): Statement<ReadonlyArray<string>> => {
  const { constraint, column } = violation
  if (!constraint) return Effect.succeed(column && violation.table === getTableName(table) ? [column] : [])
  const columns = execute<{ name: string }>(sql`
    WITH own AS (SELECT ${quoteTable(table)}::regclass AS id)
    SELECT attname AS name FROM own, pg_depend
    JOIN pg_attribute ON attrelid = refobjid AND attnum = refobjsubid
    WHERE refclassid = 'pg_class'::regclass
      AND (refobjid = own.id OR refobjid IN (SELECT relid FROM pg_partition_tree(own.id)))
      AND (classid, objid) IN (
        SELECT tableoid, oid FROM pg_constraint WHERE conname = ${constraint}
        UNION ALL SELECT tableoid, oid FROM pg_class WHERE relname = ${constraint}
      )`)
  return Effect.map(columns, (rows) => rows.map(({ name }) => name))
}

/**
 * Never with the error's `detail`, which spells out whole rows and keys. Its message can quote a value, and a
 * constraint's name a column, so there are no words for one that may be about a column that is not shown.
 */
const inWords = (violation: ServerError, mayTell: boolean): string | undefined => {
  const { code, message, constraint, table } = violation
  if (isRaised(violation)) return `PostgreSQL says: ${message.replace(/\.$/, "")}.`
  if (code === "23505") return "Another row already has this value."
  if (breaksForeignKey(violation)) {
    const key = mayTell ? `the foreign key "${constraint}"` : "a foreign key"
    return `This breaks ${key} of "${table}": a row there would refer to one that does not exist.`
  }
  if (!mayTell) return undefined
  return code === "23514" && constraint ? `This breaks the check "${constraint}".` : `PostgreSQL says: ${message}.`
}

/** What to tell the user who sees these fields, and the names of those that it is about. */
export const explainViolation = (
  table: PgTable,
  states: ReadonlyArray<FieldState>,
  violation: ServerError
): Statement<{ readonly message: string; readonly fields: ReadonlyArray<string> }> =>
  Effect.gen(function* () {
    const columns = yield* columnsOf(table, violation)
    const fields = states
      .filter(({ editable }) => editable)
      .filter(({ field: { column, link } }) =>
        link ? getTableName(link.to.table) === violation.table : column && columns.includes(column.name)
      )
      .map(({ field }) => field.name)
    // A bad value can come from any column, through a trigger or a generated one. A lack of rights quotes none.
    const isLocated = violation.code.startsWith("23") || violation.code === "42501"
    const suspects = isLocated ? columns : Object.values(getTableColumns(table)).map(({ name }) => name)
    const isShown = (name: string) => states.some(({ field }) => field.column?.name === name)
    const message = inWords(violation, suspects.every(isShown))
    if (message !== undefined) return { message, fields }
    yield* Effect.logWarning(`PostgreSQL refused a row of "${getTableName(table)}": ${violation.message}`)
    return {
      fields,
      message: "PostgreSQL refused the row, perhaps over a column that is not shown here. The console's log says why."
    }
  })
