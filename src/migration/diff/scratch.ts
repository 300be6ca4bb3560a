import { randomBytes } from "node:crypto"
import { quoteName } from "../../model/value.ts"
import type { Connection } from "../../postgres/connection.ts"
import { describeError, isServerError } from "../../postgres/failure.ts"
import type { ModelDdl } from "../ddl.ts"
import { type Catalog, counterpart, emptyCatalog, readCatalog } from "./catalog.ts"
import { keyOf, type ObjectName } from "./ownership.ts"
import { statementsBetween } from "./statements.ts"
import { LITERAL, unquote, WORD } from "./words.ts"

/** What the comparison leaves out. */
export const isAboutAccess = (statement: string): boolean =>
  /^CREATE (POLICY|ROLE) |^ALTER TABLE .* ENABLE ROW LEVEL SECURITY;$/.test(statement)

interface Wanted {
  readonly catalog: Catalog
  /** The views that the models read but do not define. */
  readonly existing: ReadonlyArray<ObjectName>
  /** Gives a live catalog the models' spelling, where the server has only respelled an expression. */
  readonly respell: (live: Catalog) => Catalog
}

/** The catalog that the models would have. It is built in schemas of its own, inside the caller's transaction, and undone. */
export const buildInScratch = async (connection: Connection, ddl: ModelDdl, defaultSchema: string): Promise<Wanted> => {
  const named = ddl.objects.map((it) => ({ ...it, schema: it.schema === "public" ? defaultSchema : it.schema }))
  const objects = named.filter(({ isExisting }) => !isExisting)
  const statements = ddl.statements.filter((statement) => !isAboutAccess(statement))
  const built = await build(connection, statements, objects, defaultSchema)
  const unfilled = objects.filter(({ withNoData }) => withNoData).map(keyOf)
  const catalog = { ...built, views: built.views.map((it) => ({ ...it, withNoData: unfilled.includes(keyOf(it)) })) }
  // The server does not always print what it printed before: `varchar IN (…)` changes once more when it is read back.
  const again = await build(connection, statementsBetween(emptyCatalog, catalog), objects, defaultSchema)
  const first = expressionsOf(catalog, catalog)
  const spellings = new Map(expressionsOf(again, catalog).map((text, at) => [text, first[at]]))
  for (const text of first) spellings.delete(text)
  const respell = (live: Catalog): Catalog =>
    JSON.parse(JSON.stringify(live), (key, value) =>
      ["definition", "default", "generated"].includes(key) ? (spellings.get(value) ?? value) : value
    )
  return { catalog, respell, existing: named.filter(({ isExisting }) => isExisting) }
}

const expressionsOf = (catalog: Catalog, order: Catalog) => [
  ...order.tables.flatMap((table) => {
    const { columns = [], rules = [] } = counterpart(catalog.tables, table) ?? {}
    return [
      ...table.columns.flatMap((it) => [counterpart(columns, it)?.default, counterpart(columns, it)?.generated]),
      ...table.rules.map((it) => counterpart(rules, it)?.definition)
    ]
  }),
  ...order.views.map((it) => counterpart(catalog.views, it)?.definition)
]

const QUALIFIED = new RegExp(String.raw`(nextval\('|sequence name )?(${WORD})\.(${WORD})('?)|${LITERAL}|${WORD}`, "gi")

const build = async (
  connection: Connection,
  statements: ReadonlyArray<string>,
  objects: ReadonlyArray<ObjectName>,
  defaultSchema: string
): Promise<Catalog> => {
  const prefix = `millrace_scratch_${randomBytes(6).toString("hex")}_`
  const schemas = [...new Set([defaultSchema, ...objects.map(({ schema }) => schema)])]
  const scratchOf = (schema: string) => `${prefix}${schemas.indexOf(schema)}`
  const keys = new Set(objects.map(keyOf))
  const redirect = (sql: string): string =>
    sql.replace(QUALIFIED, (token, lead: string | undefined, left: string | undefined, right: string, end: string) => {
      if (left === undefined) return token
      const schema = unquote(left) === "public" && !schemas.includes("public") ? defaultSchema : unquote(left)
      const isOurs = /^sequence/i.test(lead ?? "") || keys.has(keyOf({ schema, name: unquote(right) }))
      return isOurs ? `${lead ?? ""}${scratchOf(schema)}.${right}${end}` : token
    })
  const setPath = (rest: string) =>
    connection.query(`SELECT set_config('search_path', '${prefix}0, ' || ${rest}, true)`)

  await connection.query("SAVEPOINT scratch")
  const { rows: quoted } = await connection.query<{ sql: string }>({
    text: "SELECT quote_ident(name) AS sql FROM unnest($1::text[]) name",
    values: [schemas]
  })
  await connection.query(schemas.map((schema) => `CREATE SCHEMA ${scratchOf(schema)}`).join(";"))
  await setPath("current_setting('search_path')")
  for (const statement of statements.filter((it) => !it.startsWith("CREATE SCHEMA "))) {
    // Filling a materialized view could take long, if it reads the tables of others.
    const empty = /^CREATE MATERIALIZED/.test(statement)
      ? statement.replace(/(\sWITH NO DATA)?;?\s*$/, " WITH NO DATA")
      : statement
    await connection.query(redirect(empty)).catch((error) => {
      throw new Error(explain(error, statement).replace(new RegExp(`${prefix}\\d+\\.`, "g"), ""))
    })
  }
  await connection.query(`SET LOCAL search_path = ${prefix}0, ${quoteName(defaultSchema)}`)
  const catalog = await readCatalog(
    connection,
    objects.map(({ schema, name }) => ({ schema: scratchOf(schema), name }))
  )
  await connection.query("ROLLBACK TO SAVEPOINT scratch")
  const scratch = new RegExp(`${prefix}(\\d+)`, "g")
  return JSON.parse(JSON.stringify(catalog), (key, value) =>
    typeof value === "string"
      ? value.replace(scratch, (_, at) => (key === "schema" || key === "name" ? schemas[at] : quoted[at]?.sql) ?? "")
      : value
  )
}

const explain = (error: unknown, statement: string): string => {
  const isClash = isServerError(error) && ["42P07", "42710", "42701"].includes(error.code ?? "")
  const fix = isClash ? ". PostgreSQL keeps only the first 63 bytes of a name, so names must differ within those" : ""
  return `PostgreSQL refuses the models: ${describeError(error)}${fix}\n${statement.trim()}`
}
