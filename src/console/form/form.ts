import type { SqlClient } from "@effect/sql/SqlClient"
import type { PgClient } from "@effect/sql-pg/PgClient"
import { eq, getTableColumns, getTableName, type InferSelectModel, is, type SQL, sql } from "drizzle-orm"
import { PgTable } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import type { Models } from "../../handler/handler.ts"
import { checkNames } from "../../handler/options.ts"
import type { Database } from "../../transaction/database.ts"
import type { Html } from "../core/html.ts"
import { keyOf } from "../core/relation.ts"
import type { CurrentVisit } from "../core/request.ts"
import { checkOptions, FORM_OPTIONS } from "./fields.ts"
import type { FormOptions } from "./options.ts"
import { renderForm, renderRow } from "./render.ts"
import type { RowForm } from "./row-form.ts"
import { save } from "./save.ts"

/** The form of a table. `R` is the services that it needs. Its fields are Millrace's own, and may change. */
export interface Form<T extends PgTable = PgTable, R = never> {
  readonly table: T
  readonly options: FormOptions<R, T>
  readonly models: ReadonlyArray<unknown>
}

/** The values of a row's primary key, such as `{ id: 7 }`. */
type Key<T extends PgTable> = Partial<InferSelectModel<T>>

/** How a posted form ended: with its row, or as the form to show again, with the input kept. */
export type Outcome<Row> =
  | { readonly _tag: "Saved"; readonly row: Row; readonly extras: URLSearchParams }
  | { readonly _tag: "Unsaved"; readonly html: Html; readonly status: number }

/** Derives a form from a table. Link tables among `models` give it pick-many fields. */
export const make = <T extends PgTable, R = never>(
  table: T,
  options: FormOptions<R, NoInfer<T>> & { readonly models?: Models } = {}
): Form<T, R> => {
  if (!is(table, PgTable)) throw new TypeError("Form.make needs a Drizzle table as its first argument")
  checkNames("Form.make", options, [...FORM_OPTIONS, "models"])
  const models = Object.values(options.models ?? {})
  checkOptions(table, options, models)
  return { table, options, models }
}

const whereKey = (table: PgTable, key: Readonly<Record<string, unknown>>): SQL => {
  const columns = Object.entries(getTableColumns(table)).filter(([, column]) => keyOf(table).includes(column))
  const name = getTableName(table)
  if (columns.length === 0) throw new TypeError(`"${name}" has no primary key, so a form can only add rows to it`)
  if (columns.some(([part]) => key[part] === undefined)) {
    throw new TypeError(`A row of "${name}" is named by its whole key: { ${columns.map(([part]) => part).join(", ")} }`)
  }
  return sql.join(
    columns.map(([part, column]) => eq(column, key[part])),
    sql` AND `
  )
}

// `Shared` is spelled out, since a user's declarations could not name it.
type Answer<A, R> = Effect.Effect<A, unknown, R | Database | SqlClient | PgClient | CurrentVisit>

const about = <T extends PgTable, R, A>(
  form: Form<T, R>,
  key: Key<T> | undefined,
  use: (rowForm: RowForm) => Effect.Effect<A, unknown, unknown>
): Answer<A, R> =>
  // Inside, fields of all forms mix, so their services are unknown. They are those that this form's type names.
  Effect.suspend(() => use({ ...form, where: key && whereKey(form.table, key) })) as Answer<A, R>

/** A row's values, to read. A missing row gives a 404. */
export const show = <T extends PgTable, R>(form: Form<T, R>, key: Key<T>): Answer<Html, R> =>
  about(form, key, (rowForm) => Effect.map(renderRow(rowForm), ({ html }) => html))

/** The form that edits the row with this key or, without one, adds a row. It posts to the page's own address. */
export const render = <T extends PgTable, R>(form: Form<T, R>, key?: Key<T>): Answer<Html, R> =>
  about(form, key, (rowForm) => Effect.map(renderForm(rowForm), ({ html }) => html))

/** Checks what `render`'s form posted, and saves it under `retryable`. */
export const submit = <T extends PgTable, R>(form: Form<T, R>, key?: Key<T>): Answer<Outcome<InferSelectModel<T>>, R> =>
  about(form, key, (rowForm) =>
    Effect.gen(function* () {
      const result = yield* save(rowForm)
      if (Either.isLeft(result)) {
        return { _tag: "Unsaved", html: (yield* renderForm(rowForm, result.left)).html, status: result.left.status }
      }
      // Drizzle read it from this table.
      return { _tag: "Saved", row: result.right.row.row as InferSelectModel<T>, extras: result.right.extras }
    })
  )
