import { getTableName, sql } from "drizzle-orm"
import type { PgTable } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import { quoteTable } from "../../model/value.ts"
import { classify, type ServerError } from "../../postgres/failure.ts"
import type { Entry } from "./entry.ts"
import { withoutValues } from "./sight.ts"
import { execute, type Statement, serverErrorIn } from "./statements.ts"

/** Why a posted form is shown again. */
export interface Setback {
  readonly status: number
  /** By field name. */
  readonly errors?: ReadonlyMap<string, string>
  /** Stands above the form, unless `violation` finds its field. */
  readonly message?: string
  readonly violation?: ServerError
}

/** Since PostgreSQL 18, ON DELETE RESTRICT has a code of its own. */
export const breaksForeignKey = (error: ServerError | undefined): boolean =>
  error?.code === "23503" || error?.code === "23001"

const describe = (error: ServerError): string => {
  const { code, constraint, table } = error
  if (code === "23505") return "Another row already has this value."
  if (code === "23514" && constraint) return `This breaks the check "${constraint}".`
  const { message, detail } = withoutValues(error)
  if (breaksForeignKey(error))
    return `This breaks the foreign key "${constraint}" of "${table}". ${detail ?? ""}`.trim()
  return `PostgreSQL says: ${message}.`
}

/** The setback for a write that the server refused, if trying again or changing the input can help. */
export const setbackOf = (error: unknown): Setback | undefined => {
  const violation = serverErrorIn(error)
  if (violation === undefined || classify(violation) === "outage") return undefined
  if (/^(55P03|57014|40)/.test(violation.code)) {
    return { status: 503, message: `Another transaction was in the way (${violation.message}). Try again.` }
  }
  if (violation.code === "42501") return { status: 403, message: describe(violation) }
  return /^(2[237]|44|54|P0)/.test(violation.code)
    ? { status: 422, message: describe(violation), violation }
    : undefined
}

/** A constraint or a unique index depends on its columns, also on those inside an expression. */
const columnsOf = (table: PgTable, constraint: string): Statement<ReadonlyArray<{ name: string }>> =>
  execute(sql`
    WITH own AS (SELECT ${quoteTable(table)}::regclass AS id)
    SELECT attname AS name FROM own, pg_depend
    JOIN pg_attribute ON attrelid = refobjid AND attnum = refobjsubid
    WHERE refclassid = 'pg_class'::regclass
      AND (refobjid = own.id OR refobjid IN (SELECT relid FROM pg_partition_tree(own.id)))
      AND (classid, objid) IN (
        SELECT tableoid, oid FROM pg_constraint WHERE conname = ${constraint}
        UNION ALL SELECT tableoid, oid FROM pg_class WHERE relname = ${constraint}
      )`)

/** The names of the fields that a violation is about. */
export const fieldsViolating = (
  table: PgTable,
  entries: ReadonlyArray<Entry>,
  violation: ServerError
): Statement<ReadonlyArray<string>> =>
  Effect.gen(function* () {
    const named = violation.table === getTableName(table) ? [violation.column] : []
    const columns = violation.constraint ? (yield* columnsOf(table, violation.constraint)).map((it) => it.name) : named
    return entries
      .filter(({ editable }) => editable)
      .filter(({ field: { column, link } }) =>
        link ? getTableName(link.to.table) === violation.table : column && columns.includes(column.name)
      )
      .map(({ field }) => field.name)
  })
