import { getTableColumns, is } from "drizzle-orm"
import {
  getMaterializedViewConfig,
  getTableConfig,
  getViewConfig,
  isPgEnum,
  isPgSequence,
  PgArray,
  type PgColumn,
  PgMaterializedView,
  PgTable,
  PgView
} from "drizzle-orm/pg-core"
import { quoteName } from "../model/value.ts"
import type { Send } from "./history.ts"

/** What a model stands for in the database. */
export interface DatabaseObject {
  readonly kind: "TABLE" | "VIEW" | "MATERIALIZED VIEW" | "TYPE" | "SEQUENCE"
  /** Quoted, as SQL takes it. */
  readonly name: string
  readonly schema: string | undefined
  readonly model: object
  /** A view declared with `.existing()`, which something else creates. */
  readonly foreign: boolean
}

/** The models and the enums that their tables use, each once. */
export const withEnums = (models: ReadonlyArray<object>): ReadonlyArray<object> => {
  const columns = models.flatMap((model) => (is(model, PgTable) ? Object.values(getTableColumns(model)) : []))
  return [...new Set([...models, ...columns.flatMap(enumOf)])]
}

const enumOf = (column: PgColumn): ReadonlyArray<object> => {
  if (is(column, PgArray)) return enumOf(column.baseColumn)
  return "enum" in column && isPgEnum(column.enum) ? [column.enum] : []
}

/** What the models and their enums stand for, each once. */
export const objectsOf = (models: ReadonlyArray<object>): ReadonlyArray<DatabaseObject> => {
  const objects = withEnums(models).flatMap(describe)
  return [...new Map(objects.map((object) => [object.name, object])).values()]
}

const describe = (model: object): ReadonlyArray<DatabaseObject> => {
  const as = (
    kind: DatabaseObject["kind"],
    { name, schema, isExisting }: { name: string | undefined; schema: string | undefined; isExisting?: boolean }
  ) => {
    const quoted = [schema, name].flatMap((part) => (part === undefined ? [] : [quoteName(part)]))
    return [{ kind, name: quoted.join("."), schema, model, foreign: isExisting === true }]
  }
  if (is(model, PgTable)) return as("TABLE", getTableConfig(model))
  if (is(model, PgView)) return as("VIEW", getViewConfig(model))
  if (is(model, PgMaterializedView)) return as("MATERIALIZED VIEW", getMaterializedViewConfig(model))
  if (isPgEnum(model)) return as("TYPE", { name: model.enumName, schema: model.schema })
  return isPgSequence(model) ? as("SEQUENCE", { name: model.seqName, schema: model.schema }) : []
}

// How many views stand between a relation and its tables, anybody's views included. Views can be made to form a cycle.
const DEPTH = `
  WITH RECURSIVE below (relation, depth) AS (
    SELECT to_regclass($1)::oid, 0
    UNION
    SELECT refobjid, depth + 1 FROM below
    JOIN pg_rewrite ON ev_class = relation
    JOIN pg_depend ON classid = 'pg_rewrite'::regclass AND objid = pg_rewrite.oid AND refclassid = 'pg_class'::regclass
    WHERE refobjid <> relation AND depth < 100
  )
  SELECT max(depth) AS depth FROM below WHERE relation IS NOT NULL`

/** Those of the objects that exist, each view after all that it reads. */
export const existing = async (
  send: Send,
  objects: ReadonlyArray<DatabaseObject>
): Promise<ReadonlyArray<DatabaseObject>> => {
  const found: Array<{ readonly object: DatabaseObject; readonly depth: number }> = []
  for (const object of objects) {
    const text = object.kind === "TYPE" ? "SELECT 0 AS depth WHERE to_regtype($1) IS NOT NULL" : DEPTH
    const depth: unknown = (await send({ text, values: [object.name] })).rows[0]?.depth
    if (typeof depth === "number") found.push({ object, depth })
  }
  return found.sort((a, b) => a.depth - b.depth).map(({ object }) => object)
}
