import * as Effect from "effect/Effect"
import type { FollowUp } from "../database/attempt.ts"
import type { Cell } from "../model/encoder.ts"

/** A row of `Tx.add` or `Tx.upsert`, as it was sent. */
export interface ShownRow {
  /** As SQL. */
  readonly table: string
  readonly action: "insert" | "upsert"
  /** Each value is its text, NULL, or SQL such as `DEFAULT`. */
  readonly cells: ReadonlyArray<{ readonly column: string; readonly value: Exclude<Cell, undefined> }>
}

/** Empty unless the transaction had `showWrites`. */
export const shownRows = (followUps: ReadonlyArray<FollowUp>): ReadonlyArray<ShownRow> =>
  followUps.flatMap((followUp) => {
    if (followUp._tag !== "ShowWrite") return []
    const { layout, rows, conflict } = followUp.write
    return rows.map((row) => ({
      table: layout.name,
      action: conflict === undefined ? "insert" : "upsert",
      cells: layout.columns.map(({ model }, position) => {
        const cell = row[position]
        return { column: model.name, value: cell === undefined ? { sql: "DEFAULT" } : cell }
      })
    }))
  })

/** A heading, then one column a line. */
export const formatRow = ({ table, action, cells }: ShownRow): string => {
  const width = Math.max(...cells.map(({ column }) => column.length))
  const lines = cells.map(({ column, value }) => `  ${column.padEnd(width)} = ${formatValue(value)}`)
  return [`${action} into ${table}`, ...lines].join("\n")
}

const formatValue = (value: Exclude<Cell, undefined>): string => {
  if (value === null) return "NULL"
  // Quoted as in SQL, so that text cannot pass for NULL or for another column.
  return typeof value === "string" ? `'${value.replace(/['\\]/g, "$&$&").replaceAll("\n", "\\n")}'` : value.sql
}

/** Logs each row at debug level. Call it after the commit. */
export const logRows = (followUps: ReadonlyArray<FollowUp>): Effect.Effect<void> =>
  Effect.forEach(shownRows(followUps), (row) => Effect.logDebug(`Stored: ${formatRow(row)}`), { discard: true })
