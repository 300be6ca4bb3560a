import { escapeUnit } from "../../terminal/escape.ts"
import { type Content, html } from "../core/html.ts"

/** What shows as nothing, breaks a line unasked or reorders the text around it. Joiners are left to their emoji. */
const HIDDEN = /((?![\t\n\u200c\u200d])[\p{Cc}\p{Cs}\p{Bidi_Control}\u00ad\u200b\u2028\u2029\u2060-\u2064\ufeff])/gu
const MAX_COLOURED = 500

export const hasHidden = (text: string): boolean => text.search(HIDDEN) !== -1

/** Applied to a JSON string, it gives one with the same meaning. */
export const escapeHidden = (text: string): string => text.replace(HIDDEN, escapeUnit)

/** Text with its hidden characters as escapes, coloured so that they differ from escapes that the text spells out. */
export const visible = (text: string): Content =>
  text.split(HIDDEN).map((part, index) => {
    if (index % 2 === 0) return part
    const shown = part === "\r" ? "\\r" : escapeUnit(part)
    return index < MAX_COLOURED * 2 ? html`<span class="unseen">${shown}</span>` : shown
  })

/** The start of a text, without half a character at its end. */
export const startOf = (text: string, maxChars: number): string =>
  text.length <= maxChars ? text : text.slice(0, maxChars).replace(/[\ud800-\udbff]$/, "")

/** One line of at most about `maxChars`. */
export const shortLine = (text: string, maxChars: number): string => {
  const line = escapeHidden(text.slice(0, maxChars * 8).replace(/[ \t\r\n]+/g, " "))
  return line.length > maxChars || text.length > maxChars * 8 ? `${startOf(line, maxChars)}…` : line
}
