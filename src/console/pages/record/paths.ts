import type { Path } from "../../../record/undecodable.ts"
import { escapeHidden, shortLine } from "../../view/visible.ts"
import { type JsonSource, keyOf, type Member, type Span, scanRecord, typeAt } from "./syntax.ts"

// Another tool may have written a reason, so a step can be any JSON.
export const showPath = (path: Path): string =>
  path.map((step) => shortLine(typeof step === "string" ? step : JSON.stringify(step), 200)).join(" › ")

/** A stored reason escapes and shortens the keys of its path. */
export const isStep = (key: string, step: string | number): boolean => {
  const name = String(step)
  if (key === name) return true
  if (name.endsWith("…") && key.length >= name.length) return key.startsWith(name.slice(0, -1))
  return name.includes("\\u") && escapeHidden(key) === escapeHidden(name)
}

/** Of duplicate keys the last counts, as it does for the decoder. */
export const findMember = (source: JsonSource, container: Span, step: string | number): Member | undefined => {
  const isArray = typeAt(source.text, container.start) === "array"
  let found: Member | undefined
  let index = 0
  for (const member of source.members(container)) {
    if (isArray && index++ === Number(step)) return member
    if (!isArray && isStep(keyOf(source.text, member), step)) found = member
  }
  return found
}

/** The JSON at a path, if there is any. */
const textAt = (source: JsonSource, span: Span | undefined, [step, ...rest]: Path): string | undefined => {
  if (span === undefined || step === undefined) return span && source.text.slice(span.start, span.end)
  const opens = /^(object|array)$/.test(typeAt(source.text, span.start))
  return opens ? textAt(source, findMember(source, span, step), rest) : textAt(source, span, [])
}

/** Whether two records have the same values at these paths. */
export const isSameAt = (paths: ReadonlyArray<Path>, one: Buffer, other: Buffer): boolean => {
  if (paths.length === 0 || one.equals(other)) return true
  const [a, b] = [scanRecord(one), scanRecord(other)]
  return a !== undefined && b !== undefined && paths.every((it) => textAt(a, a.root, it) === textAt(b, b.root, it))
}
