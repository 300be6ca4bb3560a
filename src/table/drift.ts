import { getTableName } from "drizzle-orm"
import { type Column, MIGRATE } from "./table.ts"

const SYNONYMS: Readonly<Record<string, string>> = {
  smallserial: "smallint",
  serial: "integer",
  bigserial: "bigint",
  varchar: "character varying",
  char: "character"
}

/** The same for a type as Drizzle spells it and as the catalog does. */
const spell = (type: string): string =>
  type
    .replace(/^\w+\b/, (name) => (Object.hasOwn(SYNONYMS, name) ? String(SYNONYMS[name]) : name))
    .replace(/^.*\.|without time zone|["\s]|(?<=\[)\d+/g, "")

/** Says how one of these columns differs from its model, in a way that could explain this SQLSTATE. */
export const describeDrift = (columns: ReadonlyArray<Column>, sqlstate: string): string | undefined => {
  for (const { model, name, declared, refusesNull } of columns) {
    const column = `Column ${name} of table "${getTableName(model.table)}"`
    if (sqlstate === "23502") {
      if (refusesNull && !model.notNull) return `${column} is NOT NULL, and not so in its model. ${MIGRATE}`
    } else if (spell(declared) !== spell(model.getSQLType())) {
      return `${column} is ${declared}, and ${model.getSQLType()} in its model. ${MIGRATE}`
    }
  }
  return undefined
}

/** The label that the server's message refuses, if the model of one of these enum columns has it. */
export const missingLabel = (columns: ReadonlyArray<Column>, message: string): string | undefined =>
  columns
    .flatMap(({ model, base }) => (base.labels !== null && message.includes(base.name) ? (model.enumValues ?? []) : []))
    .find((label) => message.includes(`"${label}"`))
