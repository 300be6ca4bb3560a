import { isUtf8 } from "node:buffer"
import type { Path } from "../../../record/undecodable.ts"
import { type Content, type Html, html } from "../../core/html.ts"
import { shortLine, visible } from "../../view/visible.ts"
import { cutNote, showJson } from "./json-view.ts"
import { spacedHex } from "./raw.ts"
import { scanRecord } from "./syntax.ts"

type View = "json" | "text" | "hex"

const MAX_TEXT_BYTES = 64 * 1024
const MAX_HEX_BYTES = 16 * 1024
const ROW_BYTES = 16
const SAMPLE_BYTES = 1024
const PREVIEW_CHARS = 120

/** The first bytes as text, without a character that the cut would halve. */
const textStart = (bytes: Buffer, maxBytes: number): { readonly text: string; readonly leftBytes: number } => {
  let end = Math.min(bytes.length, maxBytes)
  while (end > maxBytes - 3 && ((bytes[end] ?? 0) & 0xc0) === 0x80) end--
  return { text: bytes.toString("utf8", 0, end), leftBytes: bytes.length - end }
}

/** A stray byte, as in Latin-1 text, leaves the rest worth reading. */
const looksBinary = (sample: string): boolean =>
  (sample.match(/(?![\t\n\r])[\p{Cc}\ufffd]/gu)?.length ?? 0) > sample.length / 5

const plainViewsOf = (bytes: Buffer): ReadonlyArray<View> => {
  const isBinary = looksBinary(textStart(bytes, SAMPLE_BYTES).text)
  if (isUtf8(bytes)) return isBinary ? ["hex", "text"] : ["text", "hex"]
  return isBinary ? ["hex"] : ["hex", "text"]
}

/** The ways in which a record can be shown, best first. */
export const viewsOf = (bytes: Buffer): ReadonlyArray<View> =>
  scanRecord(bytes) ? ["json", "text", "hex"] : plainViewsOf(bytes)

/** One short line for a list. It reads only the record's start. */
export const previewOf = (bytes: Buffer): string => {
  if (bytes.length === 0) return "(empty)"
  const { text } = textStart(bytes, SAMPLE_BYTES)
  if (looksBinary(text)) return `${spacedHex(bytes.subarray(0, 24))}${bytes.length > 24 ? " …" : ""}`
  const line = shortLine(text, PREVIEW_CHARS).trim()
  return line === "" ? "(white space)" : line
}

const showText = (bytes: Buffer): Content => {
  const { text, leftBytes } = textStart(bytes, MAX_TEXT_BYTES)
  return [visible(text), leftBytes > 0 && ["\n", cutNote(leftBytes, "byte")]]
}

const showHex = (bytes: Buffer): Content => {
  const rows: Array<Content> = []
  for (let at = 0; at < Math.min(bytes.length, MAX_HEX_BYTES); at += ROW_BYTES) {
    const row = bytes.subarray(at, at + ROW_BYTES)
    const offset = at.toString(16).padStart(8, "0")
    const letters = row.toString("latin1").replace(/[^ -~]/g, ".")
    rows.push(html`<span class="muted">${offset}</span>  ${spacedHex(row).padEnd(ROW_BYTES * 3)} ${letters}\n`)
  }
  return [rows, bytes.length > MAX_HEX_BYTES && cutNote(bytes.length - MAX_HEX_BYTES, "byte")]
}

/** A record, with the values at `paths` marked if it is shown as JSON. What is not JSON gets its best view instead. */
export const showPayload = (
  bytes: Buffer,
  { paths = [], as }: { readonly paths?: ReadonlyArray<Path>; readonly as?: View | undefined } = {}
): Html => {
  const wantsJson = as === undefined || as === "json"
  const source = wantsJson ? scanRecord(bytes) : undefined
  const view = source ? "json" : wantsJson ? plainViewsOf(bytes)[0] : as
  const content = source ? showJson(source, paths) : view === "hex" ? showHex(bytes) : showText(bytes)
  // The inner element keeps a first line break, which a parser drops straight after <pre>.
  return html`<pre class="code payload payload-${view}" role="region" aria-label="Payload" tabindex="0"><code>${
    bytes.length === 0 ? html`<span class="cut">The record is empty.</span>` : content
  }</code></pre>`
}
