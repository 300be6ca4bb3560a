import * as Effect from "effect/Effect"
import { quoteName, quoteText } from "../../../model/value.ts"
import { columnNamesOf, quoteRelation } from "../../core/relation.ts"
import { PageError } from "../../core/reply.ts"
import type { DataModel } from "../site/model.ts"
import type { Read } from "./list-read.ts"

/** How the database holds a model. */
interface Storage {
  /** Its name as SQL. */
  readonly from: string
  readonly kind: "table" | "view" | "materialized view" | "foreign table"
  readonly populated: boolean
  /** It has partitions or heirs. */
  readonly hasChildren: boolean
  /** Its rows have a place on disk, and so few of them that they can be counted. */
  readonly small: boolean
  /** The same, and so few that all can be read while the user waits. */
  readonly scannable: boolean
}

export interface ListColumn {
  readonly name: string
  /** As SQL. A domain's is the type under it. */
  readonly type: string
  /** Its value in a query, as `type`. */
  readonly sql: string
  readonly nullable: boolean
  readonly sortable: boolean
}

/** A model, with what the catalog says of it. */
export interface Shape extends Storage {
  /** All of the model's columns. */
  readonly columns: ReadonlyArray<ListColumn>
  readonly listed: ReadonlyArray<ListColumn>
  /** The columns that the database keeps unique, which may be none. */
  readonly key: ReadonlyArray<ListColumn>
}

export const isNumber = ({ type }: ListColumn): boolean =>
  /^(smallint|integer|bigint|numeric|real|double precision)$/.test(type)

const SMALL_BYTES = 1_000_000
const SCANNABLE_BYTES = 250_000_000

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
    const bytes = Number(size ?? Number.POSITIVE_INFINITY)
    return {
      from,
      kind: KINDS[kind ?? ""] ?? "table",
      populated: populated === "t",
      hasChildren: hasChildren === "t",
      small: bytes < SMALL_BYTES,
      scannable: bytes < SCANNABLE_BYTES
    }
  })

const columnsQuery = (from: string): string => `
  WITH RECURSIVE typed AS (
    SELECT attrelid, attnum, attname, attnotnull, atttypid AS type, false AS domain FROM pg_attribute
    WHERE attrelid = to_regclass(${quoteText(from)}) AND attnum > 0 AND NOT attisdropped
    UNION ALL
    SELECT attrelid, attnum, attname, attnotnull, typbasetype, true FROM typed
    JOIN pg_type ON oid = type AND typtype = 'd'
  )
  SELECT attname, format_type(type, -1), domain, attnotnull,
    item.typtype IN ('e', 'r', 'm') OR EXISTS (
      SELECT FROM pg_opclass JOIN pg_am ON pg_am.oid = opcmethod AND amname = 'btree'
      WHERE opcdefault AND (opcintype = item.oid OR opcintype IN (
        SELECT casttarget FROM pg_cast WHERE castsource = item.oid AND castmethod = 'b' AND castcontext = 'i'
      ))
    ),
    -- A primary key does not reach a table's heirs.
    (
      SELECT array_position(conkey, attnum) FROM pg_constraint JOIN pg_class ON pg_class.oid = conrelid
      WHERE conrelid = attrelid AND contype = 'p' AND (relkind = 'p' OR NOT relhassubclass)
    )
  FROM typed
  JOIN pg_type own ON own.oid = type AND own.typtype <> 'd'
  JOIN pg_type item ON item.oid = CASE WHEN own.typcategory = 'A' THEN own.typelem ELSE own.oid END`

export const readShape = (read: Read, model: DataModel): Effect.Effect<Shape, unknown> =>
  Effect.gen(function* () {
    const storage = yield* readStorage(read, model)
    const stored = (yield* read(columnsQuery(storage.from))).map(([name, type, domain, notNull, sortable, place]) => ({
      name: String(name),
      type: String(type),
      sql: `t.${quoteName(String(name))}${domain === "t" ? `::${type}` : ""}`,
      nullable: notNull !== "t",
      sortable: sortable === "t",
      placeInKey: Number(place)
    }))
    const find = (name: string) =>
      Effect.mapError(Effect.fromNullable(stored.find((it) => it.name === name)), () =>
        notMigrated(`The column "${name}" of "${model.id}"`)
      )
    const { relation, options } = model
    const names = columnNamesOf(relation)
    const columns = yield* Effect.forEach(names, ([, name]) => find(name))
    const chosen = yield* Effect.forEach(options.columns ?? [], (key) => {
      const name = names.find(([it]) => it === key)?.[1]
      const message = `The \`columns\` of "${model.id}" name "${key}". It has: ${names.map(([it]) => it).join(", ")}`
      return name === undefined ? new PageError({ status: 500, message }) : find(name)
    })
    const key = stored.filter((it) => it.placeInKey > 0).toSorted((a, b) => a.placeInKey - b.placeInKey)
    return { ...storage, columns, listed: chosen.length > 0 ? chosen : columns, key }
  })

export interface Count {
  readonly rows: number
  readonly exact: boolean
}

/** Counts a small table, and asks the planner about a large one. Its guess at a view is not worth showing. */
export const countRows = (
  read: Read,
  { from, kind, small }: Storage,
  condition = "true"
): Effect.Effect<Count | undefined, unknown> => {
  if (kind === "view" || kind === "foreign table") return Effect.succeed(undefined)
  const rows = `FROM ${from} t WHERE ${condition}`
  if (small) return Effect.map(read(`SELECT count(*) ${rows}`), ([row]) => ({ rows: Number(row?.[0]), exact: true }))
  return Effect.map(read(`EXPLAIN SELECT ${rows}`), (plan) => {
    const estimate = /\(cost=\S+ rows=(\d+) width=\d+\)$/m.exec(plan.join("\n"))?.[1]
    return estimate === undefined ? undefined : { rows: Number(estimate), exact: false }
  })
}
