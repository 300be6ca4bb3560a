/** Without it, a spreadsheet takes the file for the system's own code page. */
const BOM = "\ufeff"

const LINE_END = "\r\n"

/** Some spreadsheets trim a field first, and some take the full-width signs too. */
const FORMULA_START = /^(?:[\t\r\n]|\s*[=+\-@＝＋－＠])/

/** A spreadsheet runs text that starts like a formula, unless an apostrophe comes first. */
const guardOf = (start: string, isNumber: boolean): string =>
  FORMULA_START.test(start) && !(isNumber && /^-\d/.test(start)) ? "'" : ""

// Some spreadsheets also split at a semicolon or a tab, which would let a formula start in the middle of a field.
const field = (text: string | null, isNumber: boolean): string => {
  if (text === null) return ""
  const safe = guardOf(text, isNumber) + text
  return text === "" || /[",;\t\r\n]/.test(text) ? `"${safe.replaceAll('"', '""')}"` : safe
}

/**
 * One RFC 4180 line. NULL is nothing and empty text is `""`, except that a lone NULL is `""` too, because readers skip
 * a blank line. `numbers` says which columns have a numeric type.
 */
export const csvLine = (row: ReadonlyArray<string | null>, numbers: ReadonlyArray<boolean>): string =>
  (numbers.map((isNumber, index) => field(row[index] ?? null, isNumber)).join(",") || '""') + LINE_END

export const csvHead = (names: ReadonlyArray<string>): string =>
  BOM +
  csvLine(
    names,
    names.map(() => false)
  )

/** Part of a field that is too long to hold at once. It may end in the middle of a character. */
interface Piece {
  readonly column: number
  /** UTF-8, or null for NULL. */
  readonly bytes: Buffer | null
  readonly first: boolean
  readonly last: boolean
}

/** The pieces of all a row's fields, in order, make its line. */
export const csvPiece = ({ column, bytes, first, last }: Piece, numbers: ReadonlyArray<boolean>): Buffer => {
  const end = !last ? "" : column === numbers.length - 1 ? LINE_END : ","
  if (bytes === null) return Buffer.from(end)
  // Latin-1 keeps each byte as it is, and no byte of a longer character is a quote.
  const text = bytes.toString("latin1")
  // After a first piece of nothing but spaces, a formula may still come.
  const opening = first ? `"${guardOf(`${bytes}${last ? "" : "="}`, numbers[column] ?? false)}` : ""
  return Buffer.from(`${opening}${text.replaceAll('"', '""')}${last ? '"' : ""}${end}`, "latin1")
}
