import { type Cell, isExpression } from "./encoder.ts"
import { quoteText } from "./value.ts"

type Rows = ReadonlyArray<ReadonlyArray<Cell>>

const COPY_SPECIAL = /[\\\t\n\r]/g
const COPY_ESCAPES: Readonly<Record<string, string>> = { "\\": "\\\\", "\t": "\\t", "\n": "\\n", "\r": "\\r" }

/** Up to this length, copying by hand beats a call into the runtime. */
const SHORT_TEXT = 64

/** The chosen columns of the rows, in COPY's text format. A default becomes NULL. Nothing if a cell is an expression. */
export const formatCopy = (rows: Rows, columns: ReadonlyArray<number>): Buffer | undefined => {
  let bytes = Buffer.allocUnsafe(rows.length * columns.length * 20)
  let at = 0
  for (const row of rows) {
    for (const column of columns) {
      const cell = row[column]
      // A UTF-16 unit takes at most three bytes, escaped or not.
      const most = at + (typeof cell === "string" ? cell.length * 3 : 0) + 3
      if (most > bytes.length) {
        const larger = Buffer.allocUnsafe(most * 2)
        bytes.copy(larger, 0, 0, at)
        bytes = larger
      }
      if (typeof cell === "string") at = writeText(bytes, at, cell)
      else if (isExpression(cell)) return undefined
      else at = bytes.writeUInt16BE(BACKSLASH_N, at)
      bytes[at++] = TAB
    }
    bytes[at - 1] = NEWLINE
  }
  return bytes.subarray(0, at)
}

const [TAB, NEWLINE, BACKSLASH, BACKSLASH_N] = [0x09, 0x0a, 0x5c, 0x5c4e]

/** Gives the position after the text. */
const writeText = (bytes: Buffer, start: number, text: string): number => {
  if (text.length <= SHORT_TEXT) {
    let i = 0
    for (; i < text.length; i++) {
      const code = text.charCodeAt(i)
      if (code < 0x20 || code > 0x7e || code === BACKSLASH) break
      bytes[start + i] = code
    }
    if (i === text.length) return start + i
  }
  const escaped = text.replace(COPY_SPECIAL, (special) => COPY_ESCAPES[special] ?? "")
  // Without a length, Node writes nothing where 2 GB of the buffer are left.
  return start + bytes.write(escaped, start, text.length * 3)
}

export const formatCell = (cell: Cell): string => {
  if (cell === undefined) return "DEFAULT"
  return isExpression(cell) ? cell.sql : quoteText(cell)
}

/** The rows as they follow `VALUES`. Literals have no limit on their number, as parameters do. */
export const formatValues = (rows: Rows): string => rows.map((row) => `(${row.map(formatCell).join(",")})`).join(",")
