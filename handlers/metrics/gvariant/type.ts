/** A GVariant type, with what its layout depends on. */
export interface Type {
  readonly text: string
  /** Its first character: a basic type's letter, `v`, `m`, `a`, `(` or `{`. */
  readonly code: string
  /** The members of a tuple or an entry, or the one element type of an array or a maybe. */
  readonly members: ReadonlyArray<Type>
  readonly alignment: number
  /** Set if all its values have one size. */
  readonly fixedBytes: number | undefined
  /** 1, and one more for each container around its innermost type. */
  readonly depth: number
}

/** GLib's own limit, for types and for values. */
export const MAX_DEPTH: number = 128

const FIXED_BYTES = { b: 1, y: 1, n: 2, q: 2, i: 4, u: 4, h: 4, x: 8, t: 8, d: 8 }

const leaf = (code: string, alignment: number, fixedBytes?: number): [string, Type] => [
  code,
  { text: code, code, members: [], alignment, fixedBytes, depth: 1 }
]

const LEAVES = new Map([
  ...Object.entries(FIXED_BYTES).map(([code, bytes]) => leaf(code, bytes, bytes)),
  ...["s", "o", "g"].map((code) => leaf(code, 1)),
  leaf("v", 8)
])

export const alignUp = (offset: number, alignment: number): number => (offset + alignment - 1) & -alignment

/** The types that a text lists one after another. Undefined if it holds anything else. */
export const parseTypes = (text: string): ReadonlyArray<Type> | undefined => {
  let at = 0
  const parseUntil = (closer: string | undefined, around: number): Array<Type> | undefined => {
    const types: Array<Type> = []
    while (text[at] !== closer) {
      const type = parseOne(around)
      if (type === undefined) return undefined
      types.push(type)
    }
    at++
    return types
  }
  const parseOne = (around: number): Type | undefined => {
    const start = at
    const code = text[at++] ?? ""
    if (!/[am({]/.test(code)) return LEAVES.get(code)
    if (around === MAX_DEPTH) return undefined
    if (code === "a" || code === "m") {
      const element = parseOne(around + 1)
      return element && container(text.slice(start, at), code, [element])
    }
    const members = parseUntil(code === "(" ? ")" : "}", around + 1)
    if (members === undefined || (code === "{" && !isEntry(members))) return undefined
    return container(text.slice(start, at), code, members)
  }
  return parseUntil(undefined, 0)
}

const isEntry = ([key, ...values]: ReadonlyArray<Type>): boolean =>
  values.length === 1 && key !== undefined && key.code !== "v" && LEAVES.has(key.code)

const container = (text: string, code: string, members: ReadonlyArray<Type>): Type => {
  let [alignment, depth] = [1, 1]
  let bytes = code === "(" || code === "{" ? 0 : undefined
  for (const member of members) {
    alignment = Math.max(alignment, member.alignment)
    depth = Math.max(depth, member.depth + 1)
    bytes =
      bytes === undefined || member.fixedBytes === undefined
        ? undefined
        : alignUp(bytes, member.alignment) + member.fixedBytes
  }
  // The empty tuple takes one byte.
  const fixedBytes = bytes === undefined ? undefined : Math.max(1, alignUp(bytes, alignment))
  return { text, code, members, alignment, fixedBytes, depth }
}

/** Senders choose the types, so only this many short ones are kept. */
const [MAX_REMEMBERED, MAX_REMEMBERED_LENGTH] = [256, 64]
const remembered = new Map<string, Type>()

/** Undefined unless the text is one whole type. */
export const parseType = (text: string): Type | undefined => {
  const known = remembered.get(text)
  if (known !== undefined) return known
  const [type, other] = parseTypes(text) ?? []
  if (type === undefined || other !== undefined) return undefined
  if (remembered.size === MAX_REMEMBERED) remembered.clear()
  if (text.length <= MAX_REMEMBERED_LENGTH) remembered.set(text, type)
  return type
}
