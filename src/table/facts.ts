import type { ColumnLimits } from "../model/encoder.ts"
import type { Query } from "../postgres/connection.ts"

/** A column's type, seen through any domains. */
export interface BaseType {
  readonly oid: number
  readonly name: string
  /** As SQL, without a length or a precision. */
  readonly sql: string
  /** The length or precision as the server keeps it, or -1. */
  readonly modifier: number
  /** An enum's values. */
  readonly labels: ReadonlyArray<string> | null
}

export interface ColumnFacts extends ColumnLimits {
  readonly base: BaseType
  /** Its type as SQL, with its length or precision. */
  readonly declared: string
  /** Its text compares byte by byte, or for `citext`, with ASCII letters folded. No collation says otherwise. */
  readonly comparesPlainly: boolean
  /** GENERATED ALWAYS AS IDENTITY: INSERT refuses a value for it, and COPY does not. */
  readonly alwaysIdentity: boolean
  /** SQL that gives its default, if this role may run that. */
  readonly defaultSql: string | null
  /** Its default is the next value of a sequence. */
  readonly serial: boolean
  /** It may be part of a unique or exclusion constraint. */
  readonly unique: boolean
  /** A foreign key points to it. */
  readonly referenced: boolean
  readonly indexed: boolean
  /** More than its type and the checks that name it can refuse a value: a domain, a foreign key, a partition's bounds. */
  readonly guarded: boolean
}

/** What the server's catalog says of a table, as far as it decides how rows may be batched. */
export interface TableFacts {
  readonly oid: number
  readonly columns: Readonly<Record<string, ColumnFacts>>
  /** It is no view, and has no rules or row-level security. So COPY does what INSERT does, and its rows can be cached. */
  readonly plain: boolean
  /** A write here can run code that sees or changes other rows, so each goes alone and in its place. */
  readonly strict: boolean
  /** The same, for a delete and all that it may cascade to. */
  readonly strictDeletes: boolean
  /** This role may lock its rows. */
  readonly lockable: boolean
  /** The session prints instants in UTC. */
  readonly utc: boolean
  /** Itself, its partitions or the tables that inherit from it, and those that it is a partition of. */
  readonly family: ReadonlyArray<number>
  /** The family, and all tables that reference it, directly or not. */
  readonly dependents: ReadonlyArray<number>
  /** The unique keys that are made of columns alone and cover every row. The primary key is first. */
  readonly keys: ReadonlyArray<{
    readonly columns: ReadonlyArray<string>
    readonly primary: boolean
    readonly nullsEqual: boolean
  }>
  /** It has more than those: an exclusion constraint, or a unique index that is partial or on an expression. */
  readonly hasOtherKeys: boolean
  readonly foreignKeys: ReadonlyArray<{
    readonly columns: ReadonlyArray<string>
    readonly parent: number
    readonly parentColumns: ReadonlyArray<string>
  }>
  readonly checks: ReadonlyArray<{ readonly sql: string; readonly columns: ReadonlyArray<string> }>
}

/** SQL for the names of a table's columns, from their numbers. */
const namesOf = (table: string, numbers: string): string => `ARRAY(
  SELECT attname FROM unnest(${numbers}) WITH ORDINALITY AS part (number, place)
  JOIN pg_attribute ON attrelid = ${table} AND attnum = number ORDER BY place)`

/** The column `part` is in the index's key, its expressions or its condition. A whole row shows as column 0. */
const IS_IN_INDEX = `(part.attnum = ANY(indkey) OR concat(indexprs, indpred) ~ (':varattno (0|' || part.attnum || ') '))`

const COLUMNS = `
  SELECT coalesce(json_object_agg(attname, json_build_object(
    'type', declared.typname,
    'declared', format_type(atttypid, atttypmod),
    'base', json_build_object(
      'oid', base.oid::int8, 'name', base.typname, 'sql', format_type(base.oid, -1), 'modifier', base.modifier,
      'labels', (SELECT array_agg(enumlabel ORDER BY enumsortorder) FROM pg_enum WHERE enumtypid = base.oid)
    ),
    'comparesPlainly', getdatabaseencoding() IN ('UTF8', 'SQL_ASCII')
      AND NOT EXISTS (SELECT FROM pg_collation WHERE oid = attcollation AND NOT collisdeterministic)
      AND (base.typname <> 'citext' OR (pg_type_is_visible(base.oid) AND lower('I') = 'i')),
    'refusesNull', attnotnull AND NOT rewrites,
    'hasDefault', atthasdef OR attidentity <> '' OR declared.typdefaultbin IS NOT NULL,
    'maxLength', CASE WHEN declared.typname IN ('varchar', 'bpchar') AND atttypmod > 0 THEN atttypmod - 4 END,
    'alwaysIdentity', attidentity = 'a',
    'serial', sequence.oid IS NOT NULL,
    'defaultSql', CASE
      WHEN attgenerated <> '' OR NOT has_sequence_privilege(sequence.oid, 'USAGE, UPDATE') THEN NULL
      WHEN attidentity <> '' THEN format('nextval(%s::regclass)', sequence.oid)
      ELSE pg_get_expr(adbin, adrelid)
    END,
    'unique', EXISTS (
      SELECT FROM pg_index JOIN pg_attribute AS part ON part.attrelid = indrelid AND ${IS_IN_INDEX}
      WHERE indrelid IN (TABLE family) AND (indisunique OR indisexclusion)
        AND (part.attname = pg_attribute.attname OR part.attgenerated <> '')
    ),
    'referenced', EXISTS (SELECT FROM pg_constraint WHERE confrelid = target.oid AND attnum = ANY(confkey)),
    'indexed', EXISTS (SELECT FROM pg_index WHERE indrelid = target.oid AND attnum = ANY(indkey)),
    'guarded', declared.typtype = 'd' OR target.relhassubclass OR target.relispartition
      OR EXISTS (
        SELECT FROM pg_constraint WHERE conrelid = target.oid AND contype = 'c' AND (NOT convalidated OR 0 = ANY(conkey))
      )
      OR EXISTS (SELECT FROM pg_constraint WHERE conrelid = target.oid AND contype = 'f' AND attnum = ANY(conkey))
      OR EXISTS (SELECT FROM pg_attribute WHERE attrelid = target.oid AND attgenerated <> '')
      OR EXISTS (
        SELECT FROM pg_index JOIN pg_depend ON classid = 'pg_class'::regclass AND objid = indexrelid
        WHERE indrelid = target.oid AND indexprs IS NOT NULL AND refobjid = target.oid AND refobjsubid = attnum
      )
  ) ORDER BY attnum), '{}')
  FROM pg_attribute
  JOIN pg_type AS declared ON declared.oid = atttypid
  LEFT JOIN pg_attrdef ON adrelid = attrelid AND adnum = attnum
  CROSS JOIN LATERAL (
    WITH RECURSIVE layers AS (
      SELECT declared.oid, declared.typname, declared.typbasetype, declared.typtypmod, atttypmod AS modifier
      UNION ALL
      SELECT under.oid, under.typname, under.typbasetype, under.typtypmod, greatest(modifier, layers.typtypmod)
      FROM layers JOIN pg_type AS under ON under.oid = layers.typbasetype
    ) SELECT * FROM layers WHERE typbasetype = 0
  ) AS base
  LEFT JOIN LATERAL (
    SELECT oid FROM pg_class WHERE relkind = 'S' AND oid = ANY(ARRAY(
      SELECT refobjid FROM pg_depend WHERE classid = 'pg_attrdef'::regclass AND objid = pg_attrdef.oid
      UNION ALL SELECT objid FROM pg_depend
      WHERE refclassid = 'pg_class'::regclass AND refobjid = attrelid AND refobjsubid = attnum AND deptype = 'i'
    )) LIMIT 1
  ) AS sequence ON true
  WHERE attrelid = target.oid AND attnum > 0 AND NOT attisdropped`

/** What our queries of the catalog begin with, so that a trial can leave them out. */
export const CATALOG_QUERY = "/* millrace: catalog */"

const TABLE_FACTS = `${CATALOG_QUERY}
  WITH RECURSIVE target AS (SELECT * FROM pg_class WHERE oid = to_regclass($1)),
  heirs AS (SELECT oid FROM target UNION SELECT inhrelid FROM heirs JOIN pg_inherits ON inhparent = heirs.oid),
  family AS (TABLE heirs UNION SELECT relid FROM target, pg_partition_ancestors(target.oid)),
  dependents AS (
    TABLE family
    UNION SELECT conrelid FROM dependents JOIN pg_constraint ON contype = 'f' AND confrelid = dependents.oid
  ),
  traits AS (
    SELECT
      relkind IN ('r', 'p') AND NOT relhasrules AND NOT relrowsecurity AS plain,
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
      ) AS calls,
      -- Its reads also show the rows of the tables that inherit from it.
      relkind = 'r' AND relhassubclass AS inherited,
      -- Where some keys cascade and others refuse, one delete can clear the way for another.
      -- Where they form a circle, it can come back to other rows of this table.
      EXISTS (SELECT FROM pg_trigger WHERE tgrelid IN (TABLE dependents) AND NOT tgisinternal) OR (
        SELECT coalesce(bool_or(condeferrable) OR count(DISTINCT confdeltype IN ('a', 'r')) > 1, false)
          OR coalesce(bool_or(conrelid IN (TABLE family) AND confdeltype NOT IN ('a', 'r')), false)
        FROM pg_constraint WHERE contype = 'f' AND confrelid IN (TABLE dependents)
      ) AS ripples
    FROM target
  )
  SELECT
    target.oid,
    plain AND NOT inherited AS plain,
    NOT plain OR rewrites OR entangled OR calls AS strict,
    ripples AS "strictDeletes",
    has_any_column_privilege(target.oid, 'UPDATE') AS lockable,
    current_setting('TimeZone') ~* '^(Etc/)?(UTC|GMT)$' AS utc,
    ARRAY(TABLE family ORDER BY 1) AS family,
    ARRAY(TABLE dependents ORDER BY 1) AS dependents,
    (
      SELECT coalesce(json_agg(json_build_object(
        'columns', ${namesOf("indrelid", "(indkey::int2[])[0:indnkeyatts - 1]")},
        'primary', indisprimary,
        -- PostgreSQL 14 has no such column.
        'nullsEqual', to_jsonb(pg_index) @> '{"indnullsnotdistinct": true}'
      ) ORDER BY NOT indisprimary, indexrelid), '[]')
      FROM pg_index WHERE indrelid = target.oid AND indisunique AND indisvalid AND indexprs IS NULL AND indpred IS NULL
    ) AS keys,
    EXISTS (
      SELECT FROM pg_index WHERE indrelid IN (TABLE family) AND (indisunique OR indisexclusion)
        AND (indisexclusion OR NOT indisvalid OR indrelid <> target.oid OR indexprs IS NOT NULL OR indpred IS NOT NULL)
    ) AS "hasOtherKeys",
    (
      SELECT coalesce(json_agg(json_build_object(
        'columns', ${namesOf("conrelid", "conkey")},
        'parent', confrelid::int8,
        'parentColumns', ${namesOf("confrelid", "confkey")}
      ) ORDER BY oid), '[]')
      FROM pg_constraint WHERE contype = 'f' AND conrelid IN (TABLE family)
    ) AS "foreignKeys",
    (
      SELECT coalesce(json_agg(json_build_object(
        'sql', pg_get_expr(conbin, conrelid), 'columns', ${namesOf("conrelid", "conkey")}
      ) ORDER BY oid), '[]')
      FROM pg_constraint WHERE contype = 'c' AND conrelid = target.oid
    ) AS checks,
    (${COLUMNS}) AS columns
  FROM target, traits`

/** Gives one row of `TableFacts`, or none if the table does not exist. */
export const tableFactsQuery = (quotedName: string): Query => ({ text: TABLE_FACTS, values: [quotedName] })

const versions = (catalog: string, column: string): string =>
  `ARRAY(SELECT xmin::text FROM ${catalog} WHERE ${column} = to_regclass($1) ORDER BY 1)`

const newest = (catalog: string): string => `(SELECT max(oid) FROM ${catalog})`

const TABLE_VERSION = `${CATALOG_QUERY}
  SELECT concat_ws(' ', to_regclass($1)::oid, current_setting('TimeZone'),
    ${versions("pg_class", "oid")}, ${versions("pg_attribute", "attrelid")}, ${versions("pg_attrdef", "adrelid")},
    ${versions("pg_index", "indrelid")}, ${versions("pg_constraint", "conrelid")}, ${versions("pg_trigger", "tgrelid")},
    ${["pg_trigger", "pg_constraint", "pg_class", "pg_enum"].map(newest)}
  ) AS version`

/** Far cheaper than the facts: a `version` that changes with the table, and with anything new that could bear on it. */
export const tableVersionQuery = (quotedName: string): Query => ({ text: TABLE_VERSION, values: [quotedName] })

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
