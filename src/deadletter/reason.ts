import type { Reason } from "../record/outcome.ts"
import { familyIdLike } from "./family.ts"
import { messageIdOf, patternOf, type ReasonPattern } from "./pattern.ts"

/** A stored reason. One that is missing or damaged must not hide its dead letter, so it counts as none. */
export const parseReason = (json: string | undefined): Reason | undefined => {
  if (!json) return undefined
  try {
    const reason = JSON.parse(json)
    const isWhole = [reason.kind, reason.message, reason.time].every((field) => typeof field === "string")
    return isWhole && Array.isArray(reason.path ?? []) ? reason : undefined
  } catch {
    return undefined
  }
}

/**
 * Whether a dead letter goes by this name: a kind, or the id of a group or of one message. An id's length tells which
 * it is. None depends on what other dead letters there are.
 */
export const goesBy = (name: string, pattern: ReasonPattern, message: string = pattern.message): boolean =>
  name === pattern.wideId ||
  name === pattern.formerId ||
  name === pattern.kind ||
  (name.length === 10 && name === messageIdOf(pattern, message)) ||
  (name.length === 12 && name === familyIdLike(name, pattern))

/** Chooses dead letters. Identical ones share their digest and their reason, and so their fate. */
export type Selection = (letter: { readonly digest: string; readonly reason: Reason | undefined }) => boolean

/** Chooses by ids and kinds. With none, it chooses all. */
export const byReason =
  (names: ReadonlyArray<string>): Selection =>
  ({ reason }) =>
    names.length === 0 || names.some((name) => goesBy(name, patternOf(reason), reason?.message))
