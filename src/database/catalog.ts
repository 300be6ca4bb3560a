import type { ColumnLimits } from "../model/encoder.ts"
import type { Query } from "./connection.ts"

export interface ColumnFacts extends ColumnLimits {
  /** GENERATED ALWAYS AS IDENTITY: INSERT refuses a value for it, and COPY does not. */
  readonly alwaysIdentity: boolean
  /** It may be part of a unique or exclusion constraint. */
  readonly unique: boolean
  /** A foreign key points to it. */
  readonly referenced: boolean
}

/** What the server's catalog says of a table, as far as it decides how rows may be batched. */
export interface TableFacts {
  readonly oid: number
  readonly columns: Readonly<Record<string, ColumnFacts>>
  /** COPY does what INSERT does here: it is no view, and has no rules or row-level security. */
  readonly copyable: boolean
  /** A write here can run code that sees or changes other rows, so each goes alone and in its place. */
  readonly strict: boolean
  /** The tables that it references or that reference it, and its own partitions and parents. */
  readonly related: ReadonlyArray<number>
}

/** Gives one row of `TableFacts`, or none if the table does not exist. */
export const tableFactsQuery = (quotedName: string): Query => ({
  values: [quotedName],
  text: `
    WITH target AS (SELECT * FROM pg_class WHERE oid = to_regclass($1)),
    family AS (
      SELECT oid FROM target
      UNION SELECT relid FROM target, pg_partition_tree(target.oid)
      UNION SELECT relid FROM target, pg_partition_ancestors(target.oid)
    ),
    traits AS (
      SELECT
        relkind IN ('r', 'p') AND NOT relhasrules AND NOT relrowsecurity AS copyable,
        -- A trigger or a rule may mend a value before the column sees it.
        relkind NOT IN ('r', 'p') OR relhasrules
          OR EXISTS (SELECT FROM pg_trigger WHERE tgrelid IN (TABLE family) AND NOT tgisinternal) AS rewrites,
        EXISTS (
          SELECT FROM pg_constraint
          WHERE conrelid IN (TABLE family) AND (condeferrable OR confrelid IN (TABLE family))
        ) AS entangled,
        -- A default or a check that calls a function written in SQL or the like, which may read any table.
        EXISTS (
          SELECT FROM (
            SELECT tableoid, oid FROM pg_attrdef WHERE adrelid = target.oid
            UNION ALL SELECT tableoid, oid FROM pg_constraint WHERE conrelid = target.oid
          ) AS part
          JOIN pg_depend ON classid = part.tableoid AND objid = part.oid AND refclassid = 'pg_proc'::regclass
          JOIN pg_proc ON pg_proc.oid = refobjid AND provolatile <> 'i'
          JOIN pg_language ON pg_language.oid = prolang AND lanname NOT IN ('c', 'internal')
        ) AS calls
      FROM target
    )
    SELECT
      target.oid,
      copyable,
      NOT copyable OR rewrites OR entangled OR calls AS strict,
      ARRAY(
        SELECT oid FROM family
        UNION SELECT confrelid FROM pg_constraint WHERE contype = 'f' AND conrelid IN (TABLE family)
        UNION SELECT conrelid FROM pg_constraint WHERE contype = 'f' AND confrelid IN (TABLE family)
        ORDER BY 1
      ) AS related,
      (
        SELECT coalesce(json_object_agg(attname, json_build_object(
          'type', typname,
          'refusesNull', attnotnull AND NOT rewrites,
          'hasDefault', atthasdef OR attidentity <> '' OR typdefaultbin IS NOT NULL,
          'maxLength', CASE WHEN typname IN ('varchar', 'bpchar') AND atttypmod > 0 THEN atttypmod - 4 END,
          'alwaysIdentity', attidentity = 'a',
          'unique', EXISTS (
            SELECT FROM pg_index WHERE indrelid IN (TABLE family) AND (indisunique OR indisexclusion) AND (
              attnum = ANY(indkey) OR indrelid <> target.oid OR indexprs IS NOT NULL OR indpred IS NOT NULL
              OR EXISTS (SELECT FROM pg_attribute WHERE attrelid = indrelid AND attnum = ANY(indkey) AND attgenerated <> '')
            )
          ),
          'referenced', EXISTS (SELECT FROM pg_constraint WHERE confrelid = target.oid AND attnum = ANY(confkey))
        ) ORDER BY attnum), '{}')
        FROM pg_attribute JOIN pg_type ON pg_type.oid = atttypid
        WHERE attrelid = target.oid AND attnum > 0 AND NOT attisdropped
      ) AS columns
    FROM target, traits`
})

/**
 * Gives a row with `statement`: SQL that runs the checks waiting for COMMIT, and then defers again what was deferred.
 * Gives none in a database with nothing deferrable.
 */
export const DEFERRED_CHECK_QUERY = `
  SELECT 'SET CONSTRAINTS ALL IMMEDIATE' || CASE
    WHEN bool_and(condeferred) THEN '; SET CONSTRAINTS ALL DEFERRED'
    ELSE coalesce('; SET CONSTRAINTS ' || string_agg(
      DISTINCT format('%s.%I', connamespace::regnamespace, conname), ', '
    ) FILTER (WHERE condeferred) || ' DEFERRED', '')
  END AS statement
  FROM pg_constraint
  WHERE condeferrable AND has_schema_privilege(connamespace, 'USAGE') AND NOT pg_is_other_temp_schema(connamespace)
  HAVING count(*) > 0`
