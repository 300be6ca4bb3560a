import type { InferSelectModel } from "drizzle-orm"
import type { PgColumn, PgTable } from "drizzle-orm/pg-core"
import type * as Effect from "effect/Effect"
import type { User } from "../core/request.ts"
import type { Field, Through } from "./field.ts"
import type { Provided, Situation } from "./situation.ts"

type ColumnKey<T extends PgTable> = keyof T["_"]["columns"] & string

/** Makes the field of a column, whose key in the model is `name`. `undefined` leaves the column out. */
export type Mapper<R = never> = (column: PgColumn, name: string) => Field<R> | undefined

/** What `onSave` is told. */
interface Saving<Row> {
  readonly mode: "add" | "edit"
  readonly user: User
  /** As just written. */
  readonly row: Row
  /** The checked values of the extra fields. Blank ones are absent. */
  readonly extras: URLSearchParams
}

/** How a form differs from the one that its table gives. `R` is the services that it needs. */
export interface FormOptions<R = never, T extends PgTable = PgTable> {
  /** Which fields, in which order. An object changes the generated field. Default: every column, then the links. */
  readonly includes?: ReadonlyArray<
    ColumnKey<T> | Field<R, ColumnKey<T>> | (Field<R> & ({ readonly through: Through } | { readonly extra: true }))
  >
  /** Changes the fields, each time that the form is shown or submitted. */
  customize?(fields: ReadonlyArray<Field>, situation: Situation<InferSelectModel<T>>): ReadonlyArray<Field<R>>
  /** Replaces `Form.defaultMapper`. */
  readonly mapper?: Mapper<R>
  /** Runs in the transaction, after the row and its links are written. A failure undoes it all. It may be rerun. */
  onSave?(saving: Saving<InferSelectModel<T>>): Effect.Effect<unknown, unknown, R | Provided>
}
