import type { Cell } from "./encoder.ts"
import { quoteText } from "./value.ts"

type Rows = ReadonlyArray<ReadonlyArray<Cell>>

const COPY_SPECIAL = /[\\\t\n\r]/
const COPY_ESCAPES: Readonly<Record<string, string>> = { "\\": "\\\\", "\t": "\\t", "\n": "\\n", "\r": "\\r" }

/** The chosen columns of the rows, in COPY's text format. Any cell that is not text becomes NULL. */
export const formatCopy = (rows: Rows, columns: ReadonlyArray<number>): string => {
  let text = ""
  for (const row of rows) {
    let separator = ""
    for (const column of columns) {
      const cell = row[column]
      text += separator
      if (typeof cell !== "string") text += "\\N"
      else
        text += COPY_SPECIAL.test(cell) ? cell.replace(/[\\\t\n\r]/g, (special) => COPY_ESCAPES[special] ?? "") : cell
      separator = "\t"
    }
    text += "\n"
  }
  return text
}

export const formatCell = (cell: Cell): string => {
  if (cell === undefined) return "DEFAULT"
  return typeof cell === "object" && cell !== null ? cell.sql : quoteText(cell)
}

/** The rows as they follow `VALUES`. Literals have no limit on their number, as parameters do. */
export const formatValues = (rows: Rows): string => rows.map((row) => `(${row.map(formatCell).join(",")})`).join(",")
