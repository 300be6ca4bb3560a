import type { Written } from "./inputs.ts"
import { keyOf, type Member, type Span } from "./syntax.ts"

/**
 * An object's text with some keys changed, added or removed, and every other character as it was. Of duplicate keys
 * the last is changed, which is the one that counts, and all are removed.
 */
export const spliceObject = (
  text: string,
  object: Span,
  members: ReadonlyArray<Member>,
  changes: ReadonlyMap<string, Written>
): string => {
  const lastByKey = new Map(members.map((member) => [keyOf(text, member), member]))
  const opening = text.slice(object.start, members[0]?.from ?? object.start + 1)
  const gapBefore = (index: number): string =>
    index < 1 ? `,${opening.slice(1)}` : text.slice(members[index - 1]?.end, members[index]?.from)
  const entries = members.flatMap((member, index) => {
    const key = keyOf(text, member)
    if (changes.has(key) && changes.get(key) === undefined) return []
    const value = (lastByKey.get(key) === member && changes.get(key)) || text.slice(member.start, member.end)
    return [{ gap: gapBefore(index), text: text.slice(member.from, member.start) + value }]
  })
  const last = members.at(-1)
  const colon = last ? text.slice(last.keyEnd, last.start) : ":"
  for (const [key, value] of changes) {
    if (value === undefined || lastByKey.has(key)) continue
    entries.push({ gap: gapBefore(members.length - 1), text: JSON.stringify(key) + colon + value })
  }
  const body = entries.map((entry, index) => (index === 0 ? entry.text : entry.gap + entry.text)).join("")
  return opening + body + text.slice(last?.end ?? object.start + 1, object.end)
}
