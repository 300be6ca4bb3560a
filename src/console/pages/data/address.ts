import type { PgColumn, PgTable } from "drizzle-orm/pg-core"
import { path } from "../../core/path.ts"
import { modelOf } from "../../core/relation.ts"
import type { User } from "../../core/request.ts"
import { fromSlug, toSlug } from "../../core/slug.ts"
import { referredBy } from "../../form/sight.ts"
import { type DataModel, listPath, visibleTo } from "../site/model.ts"
import { listAddress } from "./list-query.ts"

/** `key` is PostgreSQL's text of each key column. */
export const rowPath = (model: DataModel, key: ReadonlyArray<string>): string => {
  const parts = key.map((text, index) => (model.key[index]?.getSQLType() === "uuid" ? toSlug(text) : text))
  return path`/data/${model.id}/rows/${parts.length === 1 ? (parts[0] ?? "") : JSON.stringify(parts)}`
}

/** The row that has these values in these columns or, unless they hold its key, the list of such rows. */
const targetPath = (model: DataModel, columns: ReadonlyArray<PgColumn>, values: ReadonlyArray<string>): string => {
  const filters = columns.map(({ name }, index) => ({ column: name, op: "eq", value: values[index] ?? "" }))
  const key = model.key.flatMap(({ name }) => filters.find(({ column }) => column === name)?.value ?? [])
  return key.length > 0 && key.length === model.key.length
    ? rowPath(model, key)
    : listAddress(listPath(model), { filters })
}

/** Gives the address that some columns' values lead to. */
export type AddressOf = (values: ReadonlyArray<string>) => string

/** Where the values of a foreign key to these columns lead, if the user may follow it. */
export const addressesIn = (
  models: ReadonlyArray<DataModel>,
  user: User,
  table: PgTable,
  columns: ReadonlyArray<PgColumn>
): AddressOf | undefined => {
  const model = modelOf(visibleTo(user, models), table)
  if (model === undefined || !referredBy(models, user, table, columns).isOpen) return undefined
  return (values) => targetPath(model, columns, values)
}

/** Undoes the last segment of `rowPath`. */
export const parseKey = (model: DataModel, segment: string): ReadonlyArray<string> | undefined => {
  const parts = model.key.length === 1 ? [segment] : parseTexts(segment)
  const key = parts.flatMap((text, index) =>
    model.key[index]?.getSQLType() === "uuid" ? (fromSlug(text) ?? []) : text
  )
  return key.length > 0 && key.length === parts.length && key.length === model.key.length ? key : undefined
}

const parseTexts = (json: string): ReadonlyArray<string> => {
  try {
    const parts: unknown = JSON.parse(json)
    return Array.isArray(parts) && parts.every((part) => typeof part === "string") ? parts : []
  } catch {
    return []
  }
}
