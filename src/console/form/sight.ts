import { is } from "drizzle-orm"
import { type PgColumn, PgTable } from "drizzle-orm/pg-core"
import * as Context from "effect/Context"
import type { ServerError } from "../../postgres/failure.ts"
import { columnNamesOf, keyOf, modelOf, type Relation } from "../core/relation.ts"
import { isInGroup, type User } from "../core/request.ts"
import { generateFields } from "./fields.ts"
import type { Field, FormOptions } from "./options.ts"
import { labelColumnOf } from "./relations.ts"
import type { AnyRow } from "./situation.ts"

/** A model, with the options by which it hides things. */
export interface Guarded {
  readonly relation: Relation
  readonly options: FormOptions<unknown> & { readonly group?: string; readonly columns?: ReadonlyArray<string> }
}

/** The console's models, for a form that shows rows of other tables than its own. */
export class KnownModels extends Context.Reference<KnownModels>()("millrace/console/KnownModels", {
  defaultValue: (): ReadonlyArray<Guarded> => []
}) {}

/** Whether a column, by its name in the database, may be seen. */
export type Sees = (column: string) => boolean

/** The keys of the columns on the page of this row or, without one, on the page of every row. */
const keysInForm = (table: PgTable, options: FormOptions<unknown>, user: User, row?: AnyRow): ReadonlyArray<string> => {
  let dependsOnRow = false
  const look = (): never => {
    dependsOnRow = true
    throw new Error("This stands for any row, so it has no values")
  }
  const anyRow = new Proxy({}, { get: look, has: look, ownKeys: look, getOwnPropertyDescriptor: look })
  // A field's services do not matter here, since nothing is loaded.
  const generated = generateFields(table, options, []) as ReadonlyArray<Field>
  try {
    const fields = options.customize?.(generated, { mode: "show", user, row: row ?? anyRow }) ?? generated
    return dependsOnRow ? [] : fields.filter(({ extra, through }) => !extra && !through).map(({ name }) => name)
  } catch {
    // A `customize` that fails shows nothing. If that is a bug, the row's own page reports it.
    return []
  }
}

/**
 * Which columns of a model a user may see: those of its list, those on the row's page, and the primary key, which is the
 * row's address. Without a `row`, what may be seen of every row. Whatever shows, filters, sorts or labels asks here.
 */
export const columnsSeen = ({ relation, options }: Guarded, user: User, row?: AnyRow): Sees => {
  const key = is(relation, PgTable) ? keyOf(relation).map(({ name }) => name) : []
  if (!isInGroup(user, options.group)) return (column) => key.includes(column)
  if (!options.columns?.length) return () => true
  const hasRowPages = is(relation, PgTable) && key.length > 0
  const shown = [...options.columns, ...(hasRowPages ? keysInForm(relation, options, user, row) : [])]
  const names = columnNamesOf(relation).flatMap(([keyInModel, name]) => (shown.includes(keyInModel) ? name : []))
  return (column) => key.includes(column) || names.includes(column)
}

/** What a user may know of the rows that a foreign key or a picker refers to. */
interface Referred {
  /** The columns that it refers to may be seen. If not, nothing may tell which row has which value. */
  readonly isOpen: boolean
  readonly label: PgColumn | undefined
}

/** `columns` are of `table`. One that is no model's has no options, so it hides nothing. */
export const referredBy = (
  models: ReadonlyArray<Guarded>,
  user: User,
  table: PgTable,
  columns: ReadonlyArray<PgColumn>
): Referred => {
  const sees = columnsSeen(modelOf(models, table) ?? { relation: table, options: {} }, user)
  const isOpen = columns.every(({ name }) => sees(name))
  return { isOpen, label: isOpen ? labelColumnOf(table, sees) : undefined }
}

/** What the server said, without the values that a data error or a broken key quotes: they can be a hidden column's. */
export const withoutValues = ({ code, message, detail }: ServerError): Pick<ServerError, "message" | "detail"> => ({
  message: code.startsWith("22") ? message.replace(/["«»„].*["«»“”]/s, "…").replace(/: .*/s, "") : message,
  detail: detail?.includes(")=(") ? detail.replace(/\)=\(.*\)/s, ")") : undefined
})
