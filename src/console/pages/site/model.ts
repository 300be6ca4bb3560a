import { is } from "drizzle-orm"
import { type PgColumn, PgTable } from "drizzle-orm/pg-core"
import { path } from "../../core/path.ts"
import { keyOf, nameOf, type Relation } from "../../core/relation.ts"
import { isInGroup, type User } from "../../core/request.ts"
import type { FormOptions } from "../../form/options.ts"

/** How the console lists and edits one model. `R` is the services that its forms need. */
export interface ModelOptions<R = never, T extends PgTable = PgTable> extends FormOptions<R, T> {
  /** Its name in the menu. Default: its name in the database. */
  readonly label?: string
  /** Only users in this group may see it. */
  readonly group?: string
  /** Nobody may add, edit or delete its rows. */
  readonly readOnly?: boolean
  /** The columns of its list, by their keys in the model. Default: all. One that its form lacks too is hidden. */
  readonly columns?: ReadonlyArray<keyof T["_"]["columns"] & string>
}

export interface DataModel {
  /** In addresses: the relation's name, after its schema unless that is the default. */
  readonly id: string
  readonly label: string
  readonly relation: Relation
  /** The primary key's columns. Empty for a view, and for a table without one. */
  readonly key: ReadonlyArray<PgColumn>
  readonly readOnly: boolean
  readonly options: ModelOptions<unknown>
  /** The queue whose handler owns it, and whose services its forms get. */
  readonly queue: string
}

export const describeModel = (relation: Relation, options: ModelOptions<unknown>, queue: string): DataModel => {
  const { name, schema } = nameOf(relation)
  const id = schema === undefined ? name : `${schema}.${name}`
  const key = is(relation, PgTable) ? keyOf(relation) : []
  const readOnly = key.length === 0 || options.readOnly === true
  return { id, label: options.label ?? id, relation, key, readOnly, options, queue }
}

export const listPath = (model: DataModel): string => path`/data/${model.id}`

export const visibleTo = (user: User, models: ReadonlyArray<DataModel>): ReadonlyArray<DataModel> =>
  models.filter(({ options }) => isInGroup(user, options.group))
