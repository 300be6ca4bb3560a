import { getTableColumns, getViewSelectedFields, is } from "drizzle-orm"
import {
  getMaterializedViewConfig,
  getTableConfig,
  getViewConfig,
  type PgColumn,
  PgMaterializedView,
  PgTable,
  PgView
} from "drizzle-orm/pg-core"
import { quoteName } from "../../model/value.ts"

/** What the console can list. */
export type Relation = PgTable | PgView | PgMaterializedView

export const isRelation = (value: unknown): value is Relation =>
  is(value, PgTable) || is(value, PgView) || is(value, PgMaterializedView)

export const keyOf = (table: PgTable): ReadonlyArray<PgColumn> => {
  const { columns, primaryKeys } = getTableConfig(table)
  // A composite key holds copies of its columns.
  const names = primaryKeys[0]?.columns.map(({ name }) => name)
  return names?.flatMap((name) => columns.filter((it) => it.name === name)) ?? columns.filter((it) => it.primary)
}

export const nameOf = (relation: Relation): { readonly name: string; readonly schema: string | undefined } => {
  if (is(relation, PgTable)) return getTableConfig(relation)
  return is(relation, PgMaterializedView) ? getMaterializedViewConfig(relation) : getViewConfig(relation)
}

/** Its name as SQL. */
export const quoteRelation = (relation: Relation): string => {
  const { schema, name } = nameOf(relation)
  return schema === undefined ? quoteName(name) : `${quoteName(schema)}.${quoteName(name)}`
}

/** Its columns, by their keys in the model. A view's may nest, and may be expressions. */
export const selectedBy = (relation: Relation): object =>
  is(relation, PgTable) ? getTableColumns(relation) : getViewSelectedFields(relation)
