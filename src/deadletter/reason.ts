import { createHash } from "node:crypto"
import type { Reason } from "../record/outcome.ts"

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

/** What the reasons of one group have in common. */
export interface Pattern {
  /** Made from the other fields, so it is the same on any day and machine. */
  readonly id: string
  readonly kind: Reason["kind"] | "unknown"
  readonly message: string
  /** Any index is `*`. */
  readonly path?: ReadonlyArray<string>
  readonly sqlstate?: string
}

const VARIABLE_PARTS: ReadonlyArray<readonly [RegExp, string]> = [
  // V8 quotes the text around the fault without escaping it.
  [/(Unexpected token|invalid JSON: (?=")).*/s, "$1 …"],
  [/, got [[{].*/s, ", got …"],
  // PostgreSQL does not escape a value either, and puts it last.
  [/^((?:invalid input|malformed|date\/time field)[^"]*: )".*/s, '$1"…"'],
  [/\b[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}\b|\b0x[\da-f]+\b|\b(?=[a-f]*\d)[\da-f]{8,}\b/gi, "#"],
  [/\b\d{4}-\d\d-\d\d(?:[T ][\d:.]+(?:Z|[+-][\d:]+)?)?/g, "#"]
]

// The quoted name of a column or a constraint says which fault it is, so it stays.
const QUOTED_OR_NUMBER =
  /(\b(?:column|constraint|relation|table|index|function|type) "[^"]*")|("(?:[^"\\]|\\.)*(?:"|$)|(?<!\w)'(?:[^'\\]|\\.)*(?:'|$))|(?<!\w|UTF-)-?\d+(?:\.\d+)*(?:e[+-]?\d+)?/gs

const generalize = (message: string): string =>
  VARIABLE_PARTS.reduce((text, [part, mark]) => text.replace(part, mark), message).replace(
    QUOTED_OR_NUMBER,
    (_, name, quoted) => name ?? (quoted === undefined ? "#" : '"…"')
  )

const makePattern = (reason: Reason | undefined): Pattern => {
  const fields: Omit<Pattern, "id"> =
    reason === undefined
      ? { kind: "unknown", message: "No reason is recorded" }
      : {
          kind: reason.kind,
          message: generalize(reason.message),
          ...(reason.path && { path: reason.path.map((key) => (typeof key === "number" ? "*" : key)) }),
          ...(reason.sqlstate && { sqlstate: reason.sqlstate })
        }
  return { id: createHash("sha1").update(JSON.stringify(fields)).digest("hex").slice(0, 8), ...fields }
}

const MAX_REMEMBERED = 1_000

/** A flood mostly repeats a few messages. */
const remembered = new Map<string, Pattern>()

export const patternOf = (reason: Reason | undefined): Pattern => {
  const key = JSON.stringify([reason?.kind, reason?.message, reason?.path, reason?.sqlstate])
  const pattern = remembered.get(key) ?? makePattern(reason)
  if (remembered.size >= MAX_REMEMBERED) remembered.clear()
  remembered.set(key, pattern)
  return pattern
}

/** Chooses dead letters. Identical ones share their digest and their reason, and so their fate. */
export type Selection = (letter: { readonly digest: string; readonly reason: Reason | undefined }) => boolean

/** Chooses by group ids and kinds. With none, it chooses all. */
export const byReason =
  (idsOrKinds: ReadonlyArray<string>): Selection =>
  ({ reason }) => {
    if (idsOrKinds.length === 0) return true
    const { id, kind } = patternOf(reason)
    return idsOrKinds.includes(id) || idsOrKinds.includes(kind)
  }
