import * as Effect from "effect/Effect"
import { quoteText } from "../../../model/value.ts"
import { columnNamesOf, quoteRelation } from "../../core/relation.ts"
import { PageError } from "../../core/reply.ts"
import type { User } from "../../core/request.ts"
import { columnsSeen } from "../../form/sight.ts"
import type { DataModel } from "../site/model.ts"
import { type ListColumn, readColumns } from "./list-columns.ts"
import type { Read } from "./list-read.ts"
import { type Reference, referencesOf } from "./list-references.ts"

/** How the database holds a model. */
export interface Storage {
  /** Its name as SQL. */
  readonly from: string
  readonly kind: "table" | "view" | "materialized view" | "foreign table"
  readonly populated: boolean
  /** It has partitions or heirs. */
  readonly hasChildren: boolean
  /** Its size on disk. Infinite where that is not known, as for a view. */
  readonly bytes: number
}

/** A model as one user may see it, with what the catalog says of it. A hidden column is nowhere in it. */
export interface Shape extends Storage {
  /** Those that can be filtered and sorted by. */
  readonly columns: ReadonlyArray<ListColumn>
  readonly listed: ReadonlyArray<ListColumn>
  /** The columns that the database keeps unique, which may be none. */
  readonly key: ReadonlyArray<ListColumn>
  readonly references: ReadonlyArray<Reference>
}

/** Who looks, and all the console's models, since a foreign key shows something of another. */
export interface Viewer {
  readonly user: User
  readonly models: ReadonlyArray<DataModel>
}

const KINDS: Readonly<Record<string, Storage["kind"]>> = { v: "view", m: "materialized view", f: "foreign table" }

const notMigrated = (what: string): PageError =>
  new PageError({ status: 503, message: `${what} does not exist in the database. Run: millrace migratedb` })

export const readStorage = (read: Read, model: DataModel): Effect.Effect<Storage, unknown> =>
  Effect.gen(function* () {
    const from = quoteRelation(model.relation)
    const [row] = yield* read(`
      SELECT relkind, relispopulated, relhassubclass, CASE
        WHEN relkind = 'p' THEN (SELECT sum(pg_relation_size(relid)) FROM pg_partition_tree(oid))
        WHEN relkind IN ('r', 'm') AND NOT relhassubclass THEN pg_relation_size(oid) END
      FROM pg_class WHERE oid = to_regclass(${quoteText(from)})`)
    if (row === undefined) return yield* notMigrated(`"${model.id}"`)
    const [kind, populated, hasChildren, size] = row
    return {
      from,
      kind: KINDS[kind ?? ""] ?? "table",
      populated: populated === "t",
      hasChildren: hasChildren === "t",
      bytes: Number(size ?? Number.POSITIVE_INFINITY)
    }
  })

export const readShape = (read: Read, model: DataModel, { user, models }: Viewer): Effect.Effect<Shape, unknown> =>
  Effect.gen(function* () {
    const storage = yield* readStorage(read, model)
    const stored = yield* readColumns(read, storage.from)
    const find = (name: string) =>
      Effect.mapError(Effect.fromNullable(stored.find((it) => it.name === name)), () =>
        notMigrated(`The column "${name}" of "${model.id}"`)
      )
    const { relation, options } = model
    const sees = columnsSeen(model, user)
    const names = columnNamesOf(relation).filter(([, name]) => sees(name))
    const columns = yield* Effect.forEach(names, ([, name]) => find(name))
    const chosen = yield* Effect.forEach(options.columns ?? [], (key) => {
      const name = names.find(([it]) => it === key)?.[1]
      const message = `The \`columns\` of "${model.id}" name "${key}". It has: ${names.map(([it]) => it).join(", ")}`
      return name === undefined ? new PageError({ status: 500, message }) : find(name)
    })
    const key = stored.filter((it) => it.placeInKey > 0).toSorted((a, b) => a.placeInKey - b.placeInKey)
    return {
      ...storage,
      columns,
      listed: chosen.length > 0 ? chosen : columns,
      // The database can have a key that the model does not declare. Paging would put its values in addresses.
      key: key.every(({ name }) => sees(name)) ? key : [],
      references: referencesOf(model, columns, models, user)
    }
  })
