import * as Effect from "effect/Effect"
import { quoteName, quoteText } from "../../../model/value.ts"
import type { Read } from "./list-read.ts"

export interface ListColumn {
  readonly name: string
  /** As SQL. A domain's is the type under it. */
  readonly type: string
  /** Its value in a query, as `type`. */
  readonly sql: string
  readonly nullable: boolean
  readonly sortable: boolean
  /** From 1, or 0 if it is not in the database's primary key. */
  readonly placeInKey: number
}

export const isNumber = ({ type }: ListColumn): boolean =>
  /^(smallint|integer|bigint|numeric|real|double precision)$/.test(type)

/** Said of a hidden column too. */
export const noSuchColumn = (name: string): string => `No column is called "${name}".`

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

/** All the columns that the database has. `from` is their relation's name as SQL. */
export const readColumns = (read: Read, from: string): Effect.Effect<ReadonlyArray<ListColumn>, unknown> =>
  Effect.map(read(columnsQuery(from)), (rows) =>
    rows.map(([name, type, domain, notNull, sortable, place]) => ({
      name: String(name),
      type: String(type),
      sql: `t.${quoteName(String(name))}${domain === "t" ? `::${type}` : ""}`,
      nullable: notNull !== "t",
      sortable: sortable === "t",
      placeInKey: Number(place)
    }))
  )
