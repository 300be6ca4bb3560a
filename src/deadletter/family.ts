import { idOf, type Pattern } from "./pattern.ts"

/**
 * A family is all the patterns that begin and end with the same words. Its shape is how many words those are at each
 * end. The path counts as the first word, since a record's own keys can make paths without number too.
 */
export type Shape = readonly [before: number, after: number]

/** So many fit into two digits of an id. */
export const MAX_FIXED_WORDS = 255

export const wordsOf = ({ path, message }: Pattern): ReadonlyArray<string> => [
  JSON.stringify(path ?? null),
  ...message.split(" ")
]

const CAPITALIZED = /^\W?\p{Lu}['’]?\p{Lu}?\p{Ll}/u

/**
 * The shapes that leave out a full name or a street address, however long: capitalized words and numbers in a row, with
 * short words such as "van" between them.
 */
export const shapesAroundNames = (words: ReadonlyArray<string>): Array<Shape> => {
  const classOf = (word: string) =>
    CAPITALIZED.test(word) ? "N" : word.includes("#") ? "#" : word.length <= 3 ? "s" : "-"
  // The path and the first word, which may have a capital anyway, are never part of one.
  const classes = `--${words.slice(2, MAX_FIXED_WORDS).map(classOf).join("")}`
  return Array.from(classes.matchAll(/[N#](?:s{0,2}[N#])*/g))
    .filter(([run]) => run.includes("N") && words.length - 1 - run.length >= 2)
    .map(({ 0: run, index }) => [index, Math.min(words.length - index - run.length, MAX_FIXED_WORDS)])
}

/** The same for all patterns of one family. Nothing if no word would be left between the ends. */
export const familyKey = (
  pattern: Pattern,
  words: ReadonlyArray<string>,
  [before, after]: Shape
): string | undefined =>
  before + after < words.length
    ? JSON.stringify([pattern.kind, pattern.sqlstate, words.slice(0, before), words.slice(words.length - after)])
    : undefined

/** The id ends with the shape, so that a dead letter can be checked against it alone. */
const familyId = (key: string | undefined, shape: Shape): string => idOf(key ?? "") + Buffer.from(shape).toString("hex")

/** The id of the pattern's family that has the same shape as this id's. */
export const familyIdLike = (id: string, pattern: Pattern): string => {
  const [before = 0, after = 0] = Buffer.from(id.slice(8), "hex")
  return familyId(familyKey(pattern, wordsOf(pattern), [before, after]), [before, after])
}

export const familyOf = (pattern: Pattern, words: ReadonlyArray<string>, shape: Shape): Pattern => {
  const [before, after] = shape
  return {
    id: familyId(familyKey(pattern, words, shape), shape),
    kind: pattern.kind,
    message: [...words.slice(1, Math.max(1, before)), "…", ...words.slice(words.length - after)].join(" "),
    ...(before > 0 && pattern.path && { path: pattern.path }),
    ...(pattern.sqlstate && { sqlstate: pattern.sqlstate })
  }
}
