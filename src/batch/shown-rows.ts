import * as Effect from "effect/Effect"
import type { Cell } from "../model/encoder.ts"
import { formatAssigned } from "../table/assignment.ts"
import { formatWhere } from "../table/key.ts"
import type { Write } from "../table/write.ts"
import { isWrite, type Step } from "../transaction/step.ts"

/** A buffered write's row, as it was sent. */
export interface ShownRow {
  /** As SQL. */
  readonly table: string
  readonly action: Write["kind"]
  /** For an update or a delete, as SQL. */
  readonly where?: string
  /** Each value is its text, NULL, or SQL such as `DEFAULT`. */
  readonly cells: ReadonlyArray<{ readonly column: string; readonly value: Exclude<Cell, undefined> }>
}

export const shownRows = (steps: ReadonlyArray<Step>): ReadonlyArray<ShownRow> =>
  steps.filter(isWrite).flatMap((write) => write.rows.map((row) => show(write, row)))

const show = (write: Write, row: ReadonlyArray<Cell>): ShownRow => {
  const { table, kind } = write
  const heading = { table: table.name, action: kind }
  if (kind === "insert" || kind === "upsert") {
    const cells = table.writable.map(({ model, position }) => {
      const cell = row[position]
      return { column: model.name, value: cell === undefined ? { sql: "DEFAULT" } : cell }
    })
    return { ...heading, cells }
  }
  const cells = (kind === "update" ? write.set : []).map((it) => ({
    column: it.column.model.name,
    value: it.kind === "value" ? it.text : { sql: formatAssigned(table, it) }
  }))
  return { ...heading, where: formatWhere(write.key, row).replaceAll("\n", "\\n"), cells }
}

const VERBS = { insert: "insert into", upsert: "upsert into", update: "update", delete: "delete from" } as const

/** A heading, then one column a line. */
export const formatRow = ({ table, action, where, cells }: ShownRow): string => {
  const width = Math.max(...cells.map(({ column }) => column.length))
  const lines = cells.map(({ column, value }) => `  ${column.padEnd(width)} = ${formatValue(value)}`)
  return [`${VERBS[action]} ${table}${where === undefined ? "" : ` where ${where}`}`, ...lines].join("\n")
}

const formatValue = (value: Exclude<Cell, undefined>): string => {
  if (value === null) return "NULL"
  // Quoted as in SQL, so that text cannot pass for NULL or for another column.
  return typeof value === "string" ? `'${value.replace(/['\\]/g, "$&$&").replaceAll("\n", "\\n")}'` : value.sql
}

/** Logs each row at debug level. Call it after the commit. */
export const logRows = (steps: ReadonlyArray<Step>): Effect.Effect<void> =>
  Effect.forEach(shownRows(steps), (row) => Effect.logDebug(`Stored: ${formatRow(row)}`), { discard: true })
