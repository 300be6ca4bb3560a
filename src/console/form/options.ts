import type { InferSelectModel } from "drizzle-orm"
import type { PgColumn, PgTable } from "drizzle-orm/pg-core"
import * as Data from "effect/Data"
import type * as Effect from "effect/Effect"
import type { Content } from "../core/html.ts"
import type { User } from "../core/request.ts"
import type { Widget } from "./control.ts"
import type { Provided, Situation } from "./situation.ts"
import type { Vocabulary } from "./vocabulary.ts"

/** How a field looks, and what it takes. What is left out follows from the column. */
export interface Settings<R = never> {
  readonly label?: string
  readonly widget?: Exclude<Widget, "display">
  /** A line below the field. */
  readonly help?: Content
  readonly placeholder?: string
  /** Refuses a blank, even where the column has a default or allows NULL. */
  readonly required?: boolean
  /** Shown, and never written. It is left out of `add`. */
  readonly readOnly?: boolean
  readonly vocabulary?: Vocabulary<R> | undefined
  /** Says what is wrong with a new value that is not blank, if anything is. */
  readonly validate?: (text: string) => string | undefined
}

/** A link table, or its two columns: the one that points at the form's row, and the one that holds what is picked. */
export type Through = PgTable | { readonly from: PgColumn; readonly to: PgColumn }

/** One field of a form: plain data, to be copied with changes. `R` is the services that it needs. */
export interface Field<R = never, Name extends string = string> extends Settings<R> {
  /** The column's key in the model, unless the field is `extra` or goes `through` a link table. */
  readonly name: Name
  readonly through?: Through
  readonly extra?: true
}

/** Fail with this in `onSave` to undo the save, and show the form again with the message. */
export class Invalid extends Data.TaggedError("Invalid")<{ readonly field?: string; readonly message: string }> {}

/** A column that holds one choice. A foreign key needs no vocabulary. */
export const pickOne = <const Name extends string, R = never>(
  name: Name,
  settings: Settings<R> & { readonly widget?: "select" | "radio" } = {}
): Field<NoInfer<R>, Name> => ({ ...settings, name })

/** Any number of choices, kept as rows of a link table or, without `through`, in the array column `name`. */
export function pickMany<R = never>(
  name: string,
  settings: Omit<Settings<R>, "widget"> & { readonly through: Through }
): Field<NoInfer<R>> & { readonly through: Through }
export function pickMany<const Name extends string, R = never>(
  name: Name,
  settings: Omit<Settings<R>, "widget"> & { readonly vocabulary: Vocabulary<R> }
): Field<NoInfer<R>, Name>
export function pickMany<R>(name: string, settings: Omit<Settings<R>, "widget">): Field<R> {
  return { ...settings, name, widget: "checkboxes" }
}

/** A field that no column stores. `onSave` gets its value. */
export const extra = <R = never>(
  name: string,
  settings: Settings<R> = {}
): Field<NoInfer<R>> & { readonly extra: true } => ({ ...settings, name, extra: true })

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
