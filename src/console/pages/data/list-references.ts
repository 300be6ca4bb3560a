import { is } from "drizzle-orm"
import { getTableConfig, PgTable } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { quoteName } from "../../../model/value.ts"
import { quoteRelation } from "../../core/relation.ts"
import type { User } from "../../core/request.ts"
import { referredBy } from "../../form/sight.ts"
import type { DataModel } from "../site/model.ts"
import { type AddressOf, addressesIn } from "./address.ts"
import type { ListColumn } from "./list-columns.ts"
import { attempt, literal, type Read, type Texts } from "./list-read.ts"

/** What names the rows that a foreign key refers to. In SQL, their table is `r`. */
interface Label {
  /** In a filter: the key's last column and the label's, as in `site_id.name`. */
  readonly name: string
  readonly sql: string
  /** FROM and WHERE for the row that these values of the key refer to. */
  readonly source: (values: ReadonlyArray<string>) => string
}

/** A foreign key, as far as the user may follow it. */
export interface Reference {
  readonly columns: ReadonlyArray<ListColumn>
  readonly address: AddressOf | undefined
  readonly label: Label | undefined
}

/** The foreign keys whose columns are all among `seen`, those of fewest columns first. */
export const referencesOf = (
  { relation }: DataModel,
  seen: ReadonlyArray<ListColumn>,
  models: ReadonlyArray<DataModel>,
  user: User
): ReadonlyArray<Reference> =>
  (is(relation, PgTable) ? getTableConfig(relation).foreignKeys : [])
    .flatMap((foreignKey) => {
      const { columns: own, foreignTable, foreignColumns } = foreignKey.reference()
      const columns = own.flatMap(({ name }) => seen.filter((it) => it.name === name))
      if (columns.length < own.length) return []
      const address = addressesIn(models, user, foreignTable, foreignColumns)
      const column = referredBy(models, user, foreignTable, foreignColumns).label?.name
      const targets = foreignColumns.map(({ name }) => name)
      const source: Label["source"] = (values) =>
        `FROM ${quoteRelation(foreignTable)} r WHERE (${targets.map((it) => `r.${quoteName(it)}`)}) = (${values})`
      const label =
        column === undefined || targets.includes(column)
          ? undefined
          : { name: `${columns.at(-1)?.name}.${column}`, sql: `r.${quoteName(column)}::text`, source }
      return address || label ? [{ columns, address, label }] : []
    })
    .toSorted((a, b) => a.columns.length - b.columns.length)

/**
 * The start of the label for each of these values of a foreign key, in one query. A table that cannot be read gives
 * none, and the list is still shown.
 */
export const readLabels = (
  read: Read,
  { columns, label }: Reference,
  keys: ReadonlyArray<Texts>,
  characters: number
): Effect.Effect<Texts, unknown> => {
  if (label === undefined || keys.every((key) => key.includes(null))) return Effect.succeed([])
  const names = columns.map((_, index) => `v.column${index + 2}`)
  const rows = keys.map((key, place) => `(${place}, ${columns.map(({ type }, at) => literal(key[at] ?? null, type))})`)
  const found = `SELECT left(${label.sql}, ${characters}) ${label.source(names)} LIMIT 1`
  return Effect.map(attempt(read, read(`SELECT (${found}) FROM (VALUES ${rows}) v ORDER BY v.column1`)), (labels) =>
    Either.getOrElse(labels, () => []).map(([text = null]) => text)
  )
}
