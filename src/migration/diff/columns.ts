import { quoteText } from "../../model/value.ts"
import { changeType } from "./cast.ts"
import type { Column, Counter, Table } from "./catalog.ts"

const SERIALS: Readonly<Record<string, string>> = { smallint: "smallserial", integer: "serial", bigint: "bigserial" }
const USUAL_OPTION = /^((INCREMENT BY|MINVALUE|START WITH|CACHE) 1|NO CYCLE)$/
const MAXIMA: Readonly<Record<string, string>> = {
  smallint: "32767",
  integer: "2147483647",
  bigint: "9223372036854775807"
}

/** The options of a sequence that it would not have anyway. */
export const unusualOptions = (options: ReadonlyArray<string>, type: string): ReadonlyArray<string> => {
  const unusual = options.filter((option) => !USUAL_OPTION.test(option) && option !== `MAXVALUE ${MAXIMA[type]}`)
  // The step's sign and the minimum move the other defaults.
  return unusual.some((option) => /^(INCREMENT BY -|MINVALUE)/.test(option)) ? options : unusual
}

const identity = (table: Table, column: Column, { kind, sequence, bare, options }: Counter): string => {
  const name = bare === `${table.name}_${column.name}_seq` ? [] : [`SEQUENCE NAME ${sequence}`]
  const all = [...name, ...unusualOptions(options, column.type)]
  return `GENERATED ${kind} AS IDENTITY${all.length === 0 ? "" : ` (${all.join(" ")})`}`
}

export const defineColumn = (table: Table, column: Column): string =>
  [
    column.sql,
    column.counter?.kind === "serial" ? SERIALS[column.type] : column.type,
    column.counter && column.counter.kind !== "serial" && identity(table, column, column.counter),
    column.generated !== null && `GENERATED ALWAYS AS (${column.generated}) STORED`,
    column.default !== null &&
      `DEFAULT (${column.default})`.replace(/^DEFAULT \(([\w.]+(\(\))?|'[^']*'::[\w ]+)\)$/, "DEFAULT $1"),
    column.notNull && "NOT NULL"
  ]
    .filter(Boolean)
    .join(" ")

/** Changes a column in place. `retype` also covers an enum that is replaced under its name. */
export const alterColumn = (table: Table, from: Column, to: Column, retype: boolean): ReadonlyArray<string> => {
  const alter = `ALTER TABLE ${table.sql} ALTER COLUMN ${to.sql}`
  const keepsCounter = from.counter && to.counter && (from.counter.kind === "serial") === (to.counter.kind === "serial")
  const resetDefault = retype || from.default !== to.default
  const statements: Array<string> = []
  if (from.counter && !keepsCounter) {
    if (from.counter.kind !== "serial") statements.push(`${alter} DROP IDENTITY`)
    else statements.push(`${alter} DROP DEFAULT`, `DROP SEQUENCE ${from.counter.sequence}`)
  }
  if (from.default !== null && (retype || to.default === null)) statements.push(`${alter} DROP DEFAULT`)
  if (retype) statements.push(...changeType(table.sql, from, to))
  if (to.default !== null && resetDefault) statements.push(`${alter} SET DEFAULT ${to.default}`)
  if (from.notNull !== to.notNull) statements.push(`${alter} ${to.notNull ? "SET" : "DROP"} NOT NULL`)
  if (to.counter === null) return statements
  if (!keepsCounter) return [...statements, ...addCounter(table, to, to.counter)]
  const { kind, sequence, bare, options } = to.counter
  if (from.counter.kind !== kind) statements.push(`${alter} SET GENERATED ${kind}`)
  if (from.counter.bare !== bare) statements.push(`ALTER SEQUENCE ${from.counter.sequence} RENAME TO ${bare}`)
  if (String(from.counter.options) !== String(options))
    statements.push(`ALTER SEQUENCE ${sequence} AS ${to.type} ${options.join(" ")}`)
  return statements
}

const addCounter = (table: Table, column: Column, counter: Counter): ReadonlyArray<string> => {
  const alter = `ALTER TABLE ${table.sql} ALTER COLUMN ${column.sql}`
  const name = quoteText(counter.sequence).trimStart()
  const start = counter.options.find((option) => option.startsWith("START"))?.replace("START WITH ", "")
  const [last, reached] = counter.options[0]?.includes("-") ? ["min", "<="] : ["max", ">="]
  return [
    ...(counter.kind === "serial"
      ? [
          `CREATE SEQUENCE ${counter.sequence} AS ${column.type} OWNED BY ${table.sql}.${column.sql}`,
          `${alter} SET DEFAULT nextval(${name})`
        ]
      : [`${alter} ADD ${identity(table, column, counter)}`]),
    // New rows are numbered after those that exist.
    `SELECT setval(${name}, ${last}(${column.sql})) FROM ${table.sql} HAVING ${last}(${column.sql}) ${reached} ${start}`
  ]
}
