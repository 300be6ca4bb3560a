import { Column, getTableColumns, getViewSelectedFields, is, SQL } from "drizzle-orm"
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

const namesIn = (fields: object): Array<readonly [string, string]> =>
  Object.entries(fields).flatMap(([key, field]) => {
    if (is(field, Column)) return [[key, field.name] as const]
    if (is(field, SQL.Aliased)) return [[key, field.fieldAlias] as const]
    if (is(field, SQL)) return []
    return namesIn(is(field, PgTable) ? getTableColumns(field) : field)
  })

/** Each column's key in the model, and its name in the database. */
export const columnNamesOf = (relation: Relation): ReadonlyArray<readonly [string, string]> =>
  namesIn(selectedBy(relation))

/** The model of a table, which a foreign key may know by another object. */
export const modelOf = <Model extends { readonly relation: Relation }>(
  models: ReadonlyArray<Model>,
  table: PgTable
): Model | undefined => models.find(({ relation }) => quoteRelation(relation) === quoteRelation(table))
