import { isUtf8 } from "node:buffer"
import * as Either from "effect/Either"
import { html } from "../../core/html.ts"
import { readHex, withLineFeeds } from "../../form/typed.ts"
import { renderControl } from "../../form/widgets.ts"
import { counted } from "../../view/parts.ts"
import type { Sheet } from "./sheet.ts"

const NAME = "record"
/** A browser may post three characters for each of these, and stalls on a much larger text area. */
const MAX_SHOWN_CHARS = 1024 * 1024

export const spacedHex = (bytes: Buffer): string => bytes.toString("hex").replace(/..(?!$)/g, "$& ")

/** Typed text with the line breaks of the text that it replaces. */
export const withBreaksOf = (original: string, typed: string): string =>
  original.includes("\r\n") ? typed.replaceAll("\n", "\r\n") : typed

/** A text area loses NUL, and which line break was which. */
const fitsTextArea = (text: string): boolean =>
  !text.includes("\0") && (!text.includes("\r") || !/\r(?!\n)|(?<!\r)\n/.test(text))

/** The whole record in one text area. */
export const rawSheet = (bytes: Buffer): Sheet => {
  const text = bytes.toString()
  const isText = isUtf8(bytes) && fitsTextArea(text)
  const isTooLong = (isText ? bytes.length : bytes.length * 3) > MAX_SHOWN_CHARS
  const bom = text.startsWith("\ufeff") ? "\ufeff" : ""
  const shown = isTooLong
    ? ""
    : isText
      ? withLineFeeds(text.slice(bom.length))
      : spacedHex(bytes).replace(/(.{47}) /g, "$1\n")
  const help = isTooLong
    ? `At ${counted(bytes.length, "byte")} the record is too long to edit here. Leave this empty to keep it, or write its replacement.`
    : !isText && "Shown as hex, because a text area would change these bytes. White space is ignored."
  return {
    shown: new Map([[NAME, shown]]),
    show: (typed, problems) =>
      html`<div class="record-raw">${renderControl({
        name: NAME,
        label: "Record",
        widget: "code",
        hint: isText ? "text" : "hex",
        values: [typed.get(NAME) ?? shown],
        help,
        error: problems.map(({ message }) => message).join("\n") || undefined
      })}</div>`,
    read: (typed) => {
      const edited = typed.get(NAME) ?? shown
      if (edited === shown) return Either.right(bytes)
      if (isText) return Either.right(Buffer.from(bom + withBreaksOf(text, edited)))
      return Either.mapLeft(readHex(edited), (message) => [{ message }])
    }
  }
}
