import { isUtf8 } from "node:buffer"

export const formatCount = (count: number): string => Math.round(count).toLocaleString("en-US")

/** Such as "1 row" and "2,000 rows". */
export const counted = (count: number, noun: string): string => `${formatCount(count)} ${noun}${count === 1 ? "" : "s"}`

const maxBytesPerCharacter = 4

/** Users' text or bytes on one line, with an escape for whatever would steer a terminal or is not UTF-8. */
export const printable = (value: string | Buffer, maxChars: number): string => {
  const bytes = Buffer.from(value)
  let shown = ""
  let offset = 0
  while (offset < bytes.length && shown.length < maxChars) {
    const character = characterAt(bytes, offset)
    shown += character === undefined ? `\\x${bytes.toString("hex", offset, offset + 1)}` : escapeControl(character)
    offset += character === undefined ? 1 : Buffer.byteLength(character)
  }
  return offset < bytes.length ? `${shown}…` : shown
}

const characterAt = (bytes: Buffer, offset: number): string | undefined => {
  for (let length = 1; length <= maxBytesPerCharacter; length++) {
    const sequence = bytes.subarray(offset, offset + length)
    if (isUtf8(sequence)) return sequence.toString()
  }
  return undefined
}

const escapeControl = (character: string): string =>
  /[\p{Cc}\p{Bidi_Control}\u2028\u2029\ufeff]/u.test(character)
    ? `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`
    : character

/** Lines with their cells padded into columns. */
export const alignColumns = (rows: ReadonlyArray<ReadonlyArray<string>>): Array<string> => {
  const width = (column: number) => Math.max(...rows.map((row) => row[column]?.length ?? 0))
  return rows.map((row) => `  ${row.map((cell, column) => cell.padEnd(width(column))).join("   ")}`.trimEnd())
}
