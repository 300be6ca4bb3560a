import { is, type SQL } from "drizzle-orm"
import { PgColumn } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import { checkNames } from "../../handler/options.ts"
import type { AnyRow, Provided, Situation } from "./situation.ts"

/** One choice. Bare text is its own label. A value is spelled as PostgreSQL prints it. */
export type Term = string | { readonly value: string | number | bigint; readonly label: string }

/**
 * The choices of a field. A submitted value outside them is a field error. `R` is the services that it needs.
 * Its fields are Millrace's own, and may change.
 */
export type Vocabulary<R = never> =
  | {
      readonly _tag: "Terms"
      readonly load: (situation: Situation) => Effect.Effect<ReadonlyArray<Term>, unknown, R | Provided>
    }
  | {
      readonly _tag: "Table"
      readonly value: PgColumn
      readonly label?: PgColumn | SQL
      readonly where?: (situation: Situation) => SQL | undefined
    }

/** Constant choices, in this order. */
export const of = (terms: ReadonlyArray<Term>): Vocabulary => {
  if (!Array.isArray(terms))
    throw new TypeError('Vocabulary.of needs an array, such as ["red", { value: 2, label: "Blue" }]')
  return query(() => Effect.succeed(terms))
}

/** Choices that are loaded whenever the form is shown or submitted. Give all of them: a long list gets a search box. */
export const query = <R = never, Row = AnyRow>(
  load: (situation: Situation<Row>) => Effect.Effect<ReadonlyArray<Term>, unknown, R>
): Vocabulary<Exclude<R, Provided>> =>
  // The caller vouches for the row's type, and TypeScript cannot see that `Exclude` and the union cancel out.
  ({ _tag: "Terms", load }) as Vocabulary<Exclude<R, Provided>>

/** The rows of a table of any size, by one of its unique columns. PostgreSQL does the searching. */
export const table = <Row = AnyRow>(
  value: PgColumn,
  options: {
    /** Default: a column such as `name` or `title`, else the first that holds text. */
    readonly label?: PgColumn | SQL
    /** Which rows may be picked. */
    readonly where?: (situation: Situation<Row>) => SQL | undefined
  } = {}
): Vocabulary => {
  if (!is(value, PgColumn))
    throw new TypeError("Vocabulary.table needs a column as its first argument, such as teams.id")
  checkNames("Vocabulary.table", options, ["label", "where"])
  // The caller vouches for the row's type.
  return { ...options, _tag: "Table", value } as Vocabulary
}
