import type { InferSelectModel } from "drizzle-orm"
import type { PgTable } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import type { Models, Shared } from "../../handler/handler.ts"
import type { CurrentVisit } from "../request.ts"
import type { Html } from "../view/html.ts"
import { checkOptions } from "./fields.ts"
import type { FormOptions } from "./options.ts"

/** The form of a table. `R` is the services that it needs. */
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
  const models = Object.values(options.models ?? {})
  checkOptions(table, options, models)
  return { table, options, models }
}

/** A row's values, to read. A missing row gives a 404. */
export const show = <T extends PgTable, R>(
  _form: Form<T, R>,
  _key: Key<T>
): Effect.Effect<Html, unknown, R | Shared | CurrentVisit> => Effect.dieMessage("Forms cannot be shown yet")

/** The form that edits the row with this key or, without one, adds a row. It posts to the page's own address. */
export const render = <T extends PgTable, R>(
  _form: Form<T, R>,
  _key?: Key<T>
): Effect.Effect<Html, unknown, R | Shared | CurrentVisit> => Effect.dieMessage("Forms cannot be shown yet")

/** Checks what `render`'s form posted, and saves it under `retryable`. */
export const submit = <T extends PgTable, R>(
  _form: Form<T, R>,
  _key?: Key<T>
): Effect.Effect<Outcome<InferSelectModel<T>>, unknown, R | Shared | CurrentVisit> =>
  Effect.dieMessage("Forms cannot be saved yet")
