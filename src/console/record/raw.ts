import { isUtf8 } from "node:buffer"
import * as Either from "effect/Either"
import type { Path } from "../../payload/undecodable.ts"
import type { Control } from "../form/control.ts"
import { counted } from "../view/parts.ts"

/** Why an edit cannot be used. */
export interface Problem {
  readonly message: string
  readonly path?: Path | undefined
}

const NAME = "record"
/** A browser may post three characters for each of these, and stalls on a much larger text area. */
const MAX_SHOWN_CHARS = 1024 * 1024

export const spacedHex = (bytes: Buffer): string => bytes.toString("hex").replace(/..(?!$)/g, "$& ")

/** A text area posts every line break as CRLF, whatever it was given. */
export const withLf = (text: string): string => text.replace(/\r\n?/g, "\n")

/** Typed text with the line breaks of the text that it replaces. */
export const withBreaksOf = (original: string, typed: string): string =>
  original.includes("\r\n") ? typed.replaceAll("\n", "\r\n") : typed

/** A text area loses NUL, and which line break was which. */
const fitsTextArea = (text: string): boolean =>
  !text.includes("\0") && (!text.includes("\r") || !/\r(?!\n)|(?<!\r)\n/.test(text))

const readHex = (typed: string): Either.Either<Buffer, Problem> => {
  const stray = /[^\da-f\s]/iu.exec(typed)
  if (stray) return Either.left({ message: `"${stray[0]}" is not a hex digit. Write each byte as two of 0-9 and a-f.` })
  const digits = typed.replace(/\s+/g, "")
  return digits.length % 2 === 0
    ? Either.right(Buffer.from(digits, "hex"))
    : Either.left({ message: "The number of hex digits is odd. Write each byte as two digits." })
}

/** The whole record in one text area. */
export const rawField = (
  bytes: Buffer
): { readonly control: Control; readonly read: (posted: URLSearchParams) => Either.Either<Buffer, Problem> } => {
  const text = bytes.toString()
  const isText = isUtf8(bytes) && fitsTextArea(text)
  const isTooLong = (isText ? bytes.length : bytes.length * 3) > MAX_SHOWN_CHARS
  const bom = text.startsWith("\ufeff") ? "\ufeff" : ""
  const shown = isTooLong ? "" : isText ? withLf(text.slice(bom.length)) : spacedHex(bytes).replace(/(.{47}) /g, "$1\n")
  const help = isTooLong
    ? `At ${counted(bytes.length, "byte")} the record is too long to edit here. Leave this empty to keep it, or write its replacement.`
    : !isText && "Shown as hex, because a text area would change these bytes. White space is ignored."
  return {
    control: { name: NAME, label: "Record", widget: "code", hint: isText ? "text" : "hex", values: [shown], help },
    read: (posted) => {
      const typed = withLf(posted.get(NAME) ?? shown)
      if (typed === shown) return Either.right(bytes)
      return isText ? Either.right(Buffer.from(bom + withBreaksOf(text, typed))) : readHex(typed)
    }
  }
}
