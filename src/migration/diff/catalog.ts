import { quoteName } from "../../model/value.ts"
import type { Connection } from "../../postgres/connection.ts"

/** `name` is as the server stores it. `sql` is quoted where needed, with a schema unless that is the default one. */
export interface Named {
  readonly name: string
  readonly sql: string
}

interface SchemaObject extends Named {
  readonly schema: string
}

/** What numbers the rows of a serial or identity column. */
export interface Counter {
  readonly kind: "serial" | "ALWAYS" | "BY DEFAULT"
  readonly sequence: string
  /** The sequence without its schema. */
  readonly bare: string
  readonly options: ReadonlyArray<string>
}

export interface Column extends Named {
  readonly type: string
  /** The type without a length or a precision. */
  readonly unlimitedType: string
  readonly notNull: boolean
  readonly default: string | null
  readonly generated: string | null
  readonly counter: Counter | null
}

/** A constraint, or an index that backs none. An index's definition starts at USING. */
export interface Rule extends Named {
  readonly kind: "key" | "check" | "foreign key" | "index" | "unique index"
  readonly definition: string
  /** The `sql` of the table that a foreign key points to. */
  readonly references: string | null
}

export interface Table extends SchemaObject {
  readonly columns: ReadonlyArray<Column>
  readonly rules: ReadonlyArray<Rule>
}

export interface View extends SchemaObject {
  readonly kind: "VIEW" | "MATERIALIZED VIEW"
  readonly definition: string
  readonly options: string | null
  readonly withNoData?: boolean | undefined
  /** The `sql` of each table or view that it reads, with the column if it names one. */
  readonly reads: ReadonlyArray<{ readonly relation: string; readonly column: string | null }>
  /** Models cannot declare these, so they are carried over, not compared. */
  readonly indexes: ReadonlyArray<string>
}

export interface Enum extends SchemaObject {
  readonly values: ReadonlyArray<string>
}

interface Sequence extends SchemaObject {
  readonly options: ReadonlyArray<string>
}

export interface Catalog {
  readonly schemas: ReadonlyArray<Named>
  readonly enums: ReadonlyArray<Enum>
  readonly sequences: ReadonlyArray<Sequence>
  readonly tables: ReadonlyArray<Table>
  readonly views: ReadonlyArray<View>
}

export const emptyCatalog: Catalog = { schemas: [], enums: [], sequences: [], tables: [], views: [] }

export const objectsIn = (catalog: Catalog): ReadonlyArray<SchemaObject> => [
  ...catalog.enums,
  ...catalog.sequences,
  ...catalog.tables,
  ...catalog.views
]

export const keepObjects = (catalog: Catalog, keep: (object: SchemaObject) => boolean): Catalog => ({
  schemas: catalog.schemas,
  enums: catalog.enums.filter(keep),
  sequences: catalog.sequences.filter(keep),
  tables: catalog.tables.filter(keep),
  views: catalog.views.filter(keep)
})

/** Whether its `sql` names no schema. */
export const isUnqualified = ({ name, sql }: Named): boolean => sql === name || sql === quoteName(name)

/** The item of `items` that goes by the same name. */
export const counterpart = <A extends Named>(items: ReadonlyArray<A>, { sql }: Named): A | undefined =>
  items.find((item) => item.sql === sql)

export const missingFrom = <A extends Named>(others: ReadonlyArray<Named>, items: ReadonlyArray<A>): Array<A> =>
  items.filter((item) => counterpart(others, item) === undefined)

/** Reads the objects with these names, and their schemas. Names in the result depend on `search_path`. */
export const readCatalog = async (
  connection: Pick<Connection, "query">,
  objects: ReadonlyArray<{ readonly schema: string; readonly name: string }>
): Promise<Catalog> => {
  const values = [objects.map(({ schema }) => schema), objects.map(({ name }) => name)]
  const { rows } = await connection.query<{ catalog: string }>({ text: CATALOG, values })
  return JSON.parse(rows[0]?.catalog ?? "")
}

const list = (query: string) => `(SELECT coalesce(json_agg(item), '[]') FROM (${query}) item)`

const SEQUENCE_OPTIONS = `ARRAY['INCREMENT BY ' || seqincrement, 'MINVALUE ' || seqmin, 'MAXVALUE ' || seqmax,
  'START WITH ' || seqstart, 'CACHE ' || seqcache, CASE WHEN seqcycle THEN 'CYCLE' ELSE 'NO CYCLE' END]`

const COLUMNS = `
  SELECT attname AS name, quote_ident(attname) AS sql, attnotnull AS "notNull", counter,
    format_type(atttypid, atttypmod) AS type, format_type(atttypid, -1) AS "unlimitedType",
    CASE WHEN attgenerated = '' AND counter IS NULL THEN pg_get_expr(adbin, adrelid, true) END AS default,
    CASE WHEN attgenerated <> '' THEN pg_get_expr(adbin, adrelid, true) END AS generated
  FROM pg_attribute
  LEFT JOIN pg_attrdef ON adrelid = attrelid AND adnum = attnum
  LEFT JOIN LATERAL (
    SELECT json_build_object(
      'kind', CASE attidentity WHEN 'a' THEN 'ALWAYS' WHEN 'd' THEN 'BY DEFAULT' ELSE 'serial' END,
      'sequence', s.oid::regclass::text, 'bare', quote_ident(s.relname), 'options', ${SEQUENCE_OPTIONS}) AS counter
    FROM pg_depend JOIN pg_sequence ON seqrelid = objid JOIN pg_class s ON s.oid = seqrelid
    WHERE classid = 'pg_class'::regclass AND refobjid = attrelid AND refobjsubid = attnum
      AND (deptype = 'i' OR pg_get_expr(adbin, adrelid) = format('nextval(%L::regclass)', s.oid::regclass))
    LIMIT 1
  ) owned ON true
  WHERE attrelid = r.oid AND attnum > 0 AND NOT attisdropped ORDER BY attnum`

const RULES = `
  SELECT conname AS name, quote_ident(conname) AS sql, pg_get_constraintdef(oid, true) AS definition,
    CASE contype WHEN 'c' THEN 'check' WHEN 'f' THEN 'foreign key' ELSE 'key' END AS kind,
    nullif(confrelid, 0)::regclass::text AS references
  FROM pg_constraint WHERE conrelid = r.oid AND contype IN ('p', 'u', 'c', 'f') AND conparentid = 0
  UNION ALL
  SELECT i.relname, quote_ident(i.relname), substring(pg_get_indexdef(i.oid, 0, true) FROM ' (USING \\w+ [(].*)$'),
    CASE WHEN indisunique THEN 'unique index' ELSE 'index' END, NULL
  FROM pg_index JOIN pg_class i ON i.oid = indexrelid
  WHERE indrelid = r.oid AND NOT EXISTS (SELECT FROM pg_constraint WHERE conindid = i.oid AND contype <> 'f')
  ORDER BY name`

const READS = `
  SELECT DISTINCT refobjid::regclass::text AS relation, quote_ident(attname) AS column
  FROM pg_rewrite w
  JOIN pg_depend ON classid = 'pg_rewrite'::regclass AND objid = w.oid AND refclassid = 'pg_class'::regclass
  LEFT JOIN pg_attribute ON attrelid = refobjid AND attnum = refobjsubid
  WHERE ev_class = r.oid AND refobjid <> r.oid ORDER BY 1, 2`

// The cast to name cuts a long name as the server did.
const CATALOG = `
  WITH wanted AS (
    SELECT DISTINCT n.oid AS namespace, nspname AS schema, w.name::name AS name
    FROM unnest($1::text[], $2::text[]) w (schema, name) JOIN pg_namespace n ON nspname = w.schema::name
  ), relations AS (
    SELECT c.oid, relkind, reloptions, schema, name, c.oid::regclass::text AS sql
    FROM wanted JOIN pg_class c ON relnamespace = namespace AND relname = name WHERE NOT relispartition
  )
  SELECT json_build_object(
    'schemas', ${list("SELECT DISTINCT schema AS name, quote_ident(schema) AS sql FROM wanted ORDER BY 1")},
    'enums', ${list(`
      SELECT schema, name, format_type(t.oid, NULL) AS sql,
        ARRAY(SELECT enumlabel FROM pg_enum WHERE enumtypid = t.oid ORDER BY enumsortorder) AS values
      FROM wanted JOIN pg_type t ON typnamespace = namespace AND typname = name WHERE typtype = 'e' ORDER BY name`)},
    'sequences', ${list(`
      SELECT schema, name, sql, ${SEQUENCE_OPTIONS} AS options FROM relations JOIN pg_sequence ON seqrelid = oid
      WHERE NOT EXISTS (
        SELECT FROM pg_depend WHERE classid = 'pg_class'::regclass AND objid = seqrelid AND refobjsubid > 0)
      ORDER BY name`)},
    'tables', ${list(`
      SELECT schema, name, sql, ${list(COLUMNS)} AS columns, ${list(RULES)} AS rules
      FROM relations r WHERE relkind IN ('r', 'p') ORDER BY name`)},
    'views', ${list(`
      SELECT schema, name, sql, CASE relkind WHEN 'v' THEN 'VIEW' ELSE 'MATERIALIZED VIEW' END AS kind,
        rtrim(pg_get_viewdef(oid, true), ';') AS definition, ${list(READS)} AS reads,
        (SELECT string_agg(option, ', ' ORDER BY option) FROM unnest(reloptions) option) AS options,
        ARRAY(SELECT pg_get_indexdef(indexrelid, 0, true) FROM pg_index WHERE indrelid = r.oid ORDER BY 1) AS indexes
      FROM relations r WHERE relkind IN ('v', 'm') ORDER BY name`)}
  )::text AS catalog`
