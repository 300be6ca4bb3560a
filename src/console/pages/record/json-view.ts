import type { Path } from "../../../record/undecodable.ts"
import { type Content, type Html, html, markupOf } from "../../core/html.ts"
import { counted } from "../../view/parts.ts"
import { startOf, visible } from "../../view/visible.ts"
import { findMember } from "./paths.ts"
import { type JsonSource, MAX_DEPTH, type Member, type Span, typeAt } from "./syntax.ts"

const MAX_MARKUP_CHARS = 200_000
/** The failing value gets this much, however much came before it. */
const MARKED_MARKUP_CHARS = 20_000
/** So that one long array does not hide all that follows it. */
const MAX_MEMBERS = 500
const MAX_VALUE_CHARS = 10_000
const MAX_KEY_CHARS = 300

export const cutNote = (count: number, unit: string): Html =>
  html`<span class="cut">… ${counted(count, unit)} not shown</span>`

/** Indented JSON, each token as it was written. Each path is marked as far as it leads. */
export const showJson = (source: JsonSource, paths: ReadonlyArray<Path>): Content => {
  const { text } = source
  let room = MAX_MARKUP_CHARS

  const token = (kind: string, start: number, end: number, maxChars: number): Html => {
    const shown = startOf(text.slice(start, end), maxChars)
    const left = end - start - shown.length
    const result = html`<span class="json-${kind}">${visible(shown)}</span>${left > 0 && cutNote(left, "character")}`
    room -= markupOf(result).length
    return result
  }

  /** `rests` is what remains of the paths that the value lies on. */
  const show = (member: Member, depth: number, rests: ReadonlyArray<Path>): Content => {
    const type = typeAt(text, member.start)
    const opens = type === "object" || type === "array"
    const isMarked = rests.some((rest) => rest.length === 0 || !opens || depth >= MAX_DEPTH)
    if (isMarked) room = Math.max(room, MARKED_MARKUP_CHARS)
    const shown = [
      member.keyEnd > member.from && [token("key", member.from, member.keyEnd, MAX_KEY_CHARS), ": "],
      opens ? container(member, depth, isMarked ? [] : rests) : token(type, member.start, member.end, MAX_VALUE_CHARS)
    ]
    return isMarked ? html`<mark>${shown}</mark>` : shown
  }

  const container = (span: Span, depth: number, rests: ReadonlyArray<Path>): Content => {
    const [opening, closing] = [text[span.start], text[span.end - 1]]
    const steps = rests.map(([step = "", ...further]) => ({ step, further, to: findMember(source, span, step) }))
    const showMember = (member: Member): Content =>
      show(
        member,
        depth + 1,
        steps.filter(({ to }) => to?.start === member.start).map(({ further }) => further)
      )
    const indent = `\n${"  ".repeat(depth + 1)}`
    const lines: Array<Content> = []
    let shownTo = span.start + 1
    let isCut = false
    for (const member of source.members(span)) {
      isCut = room <= 0 || lines.length >= MAX_MEMBERS || depth >= MAX_DEPTH
      if (isCut) break
      room -= indent.length * 2
      lines.push(showMember(member))
      shownTo = member.end
    }
    for (const next of steps.flatMap(({ to }) => to ?? []).sort((a, b) => a.start - b.start)) {
      if (next.end <= shownTo) continue
      if (/[^\s,]/.test(text.slice(shownTo, next.from))) lines.push(cutNote(next.from - shownTo, "character"))
      lines.push(showMember(next))
      shownTo = next.end
    }
    if (isCut && /\S/.test(text.slice(shownTo, span.end - 1))) lines.push(cutNote(span.end - 1 - shownTo, "character"))
    for (const { step } of steps.filter(({ to }) => to === undefined)) {
      const name = opening === "{" ? JSON.stringify(startOf(String(step), MAX_KEY_CHARS)) : `item ${step}`
      lines.push(html`<mark class="missing">${visible(name)}: <em>missing</em></mark>`)
    }
    if (lines.length === 0) return [opening, closing]
    return [opening, lines.map((line, index) => [index > 0 && ",", indent, line]), indent.slice(0, -2), closing]
  }

  const { start, end } = source.root
  return [
    visible(text.startsWith("\ufeff") ? "\ufeff" : ""),
    show(
      { from: start, keyEnd: start, start, end },
      0,
      paths.filter((path) => path.length > 0)
    )
  ]
}
