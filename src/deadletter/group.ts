import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { familyKey, familyOf, MAX_FIXED_WORDS, type Shape, wordsOf } from "./family.ts"
import { isFreeText, messageIdOf, type Pattern, patternOf, type ReasonPattern } from "./pattern.ts"
import type { DeadLetter } from "./read.ts"

export interface Group<Example = DeadLetter> {
  readonly pattern: Pattern
  readonly count: number
  /** Its different messages, the most frequent first. Their counts are exact, but only so many are kept. */
  readonly messages: ReadonlyArray<{ readonly id: string; readonly message: string; readonly count: number }>
  readonly latest: string | undefined
  /** The one that failed last. */
  readonly example: Example
}

interface Tally<Example> {
  /** The wide id of its pattern, or a family's id. */
  readonly key: string
  pattern: Pattern
  readonly words: ReadonlyArray<string>
  /** Set for a family. */
  readonly shape?: Shape
  count: number
  messages: Map<string, number>
  latest: string | undefined
  example: Example
}

const MAX_MESSAGES = 100
const MAX_GROUPS = 100
/** So many are collected before they are folded, to show which words vary. */
const SAMPLE_GROUPS = 1_000
/** Fewer patterns that look alike may well be different faults. */
const MIN_FAMILY = 4
/** The same, where what varies may not be a name. */
const MIN_FLOOD = 25
/** How many words in a row may vary. */
const GAPS = [1, 2, 3, 4, 5, 6]
/** For messages that vary all along. The last takes in a whole kind. */
const WIDE_SHAPES: ReadonlyArray<Shape> = [9, 6, 4, 3, 2, 1, 0].flatMap((before) =>
  [3, 0].map((after): Shape => [before, after])
)

/** Counts dead letters by pattern, in bounded memory: patterns that differ only in a name fold into one family. */
export class Groups<Example> {
  private readonly tallies = new Map<string, Tally<Example>>()
  /** By their shapes, and then by their keys. No other tally belongs to one of them. */
  private readonly families = new Map<string, { shape: Shape; byKey: Map<string | undefined, Tally<Example>> }>()
  private foldAt = SAMPLE_GROUPS

  add(pattern: ReasonPattern, message: string, time: string | undefined, example: Example): void {
    const tally = this.tallies.get(pattern.wideId) ?? this.tallyFor(pattern, example)
    // A group goes by its members' id, for as long as they all have the same.
    if (tally.pattern.id !== pattern.id && tally.pattern.id !== tally.key)
      tally.pattern = { ...tally.pattern, id: tally.key }
    const { messages } = tally
    const count = messages.get(message)
    if (count !== undefined || messages.size < MAX_MESSAGES) messages.set(message, (count ?? 0) + 1)
    countIn(tally, 1, time, example)
    if (this.tallies.size < this.foldAt) return
    this.fold()
    this.foldAt = Math.max(SAMPLE_GROUPS, 2 * this.tallies.size)
  }

  /** The largest first. */
  list(): Array<Group<Example>> {
    this.fold()
    return Array.from(this.tallies.values(), ({ pattern, count, messages, latest, example }) => ({
      pattern,
      count,
      messages: mostFrequent(messages).map(([message, count]) => ({
        id: messageIdOf(pattern, message),
        message,
        count
      })),
      latest,
      example
    })).sort((a, b) => b.count - a.count || a.pattern.id.localeCompare(b.pattern.id))
  }

  private tallyFor({ id, wideId, kind, message, path, sqlstate }: ReasonPattern, example: Example): Tally<Example> {
    const pattern = { id, kind, message, ...(path && { path }), ...(sqlstate && { sqlstate }) }
    const words = wordsOf(pattern)
    for (const { shape, byKey } of this.families.values()) {
      const family = byKey.get(familyKey(pattern, words, shape))
      if (family !== undefined) return family
    }
    const tally = { key: wideId, pattern, words, count: 0, messages: new Map(), latest: undefined, example }
    this.tallies.set(wideId, tally)
    return tally
  }

  /** First where the messages plainly differ in a name. Then, only while there are too many groups, wherever it helps. */
  private fold(): void {
    for (const gap of GAPS) {
      const isPlain = ({ pattern, words }: Tally<Example>) =>
        isFreeText(pattern) && words.length - 1 - gap >= Math.max(2, gap)
      this.foldBy(MIN_FAMILY, (tally) => (isPlain(tally) ? shapesAround(gap, tally.words, 1) : []))
    }
    for (const gap of GAPS)
      if (this.tallies.size > MAX_GROUPS) this.foldBy(MIN_FLOOD, ({ words }) => shapesAround(gap, words, 0))
    for (const shape of WIDE_SHAPES) if (this.tallies.size > MAX_GROUPS) this.foldBy(MIN_FLOOD, () => [shape])
  }

  /** Makes the families of these shapes that have enough members, the largest first. */
  private foldBy(minMembers: number, shapesOf: (tally: Tally<Example>) => ReadonlyArray<Shape>): void {
    const candidates = new Map<string, { shape: Shape; members: Array<Tally<Example>> }>()
    for (const tally of this.tallies.values()) {
      for (const shape of shapesOf(tally)) {
        const key = keyOf(tally, shape)
        if (key === undefined) continue
        const candidate = candidates.get(key) ?? { shape, members: [] }
        candidates.set(key, candidate)
        candidate.members.push(tally)
      }
    }
    const likely = [...candidates].filter(([, { members }]) => members.length >= minMembers)
    for (const [key, { shape, members }] of likely.sort(([, a], [, b]) => b.members.length - a.members.length)) {
      const [first, ...others] = members.filter((member) => this.tallies.has(member.key))
      if (first !== undefined && others.length + 1 >= minMembers) this.makeFamily(first, key, shape)
    }
  }

  /** It takes in all that its id will select, and not only the members that suggested it. */
  private makeFamily(first: Tally<Example>, key: string, shape: Shape): void {
    const pattern = familyOf(first.pattern, first.words, shape)
    const words = [...first.words.slice(0, shape[0]), "…", ...first.words.slice(first.words.length - shape[1])]
    const family: Tally<Example> = { ...first, key: pattern.id, pattern, words, shape, count: 0, messages: new Map() }
    for (const member of this.tallies.values()) {
      if (keyOf(member, shape) !== key) continue
      this.tallies.delete(member.key)
      if (member.shape) this.families.get(String(member.shape))?.byKey.delete(keyOf(member, member.shape))
      countIn(family, member.count, member.latest, member.example)
      for (const [message, count] of member.messages)
        family.messages.set(message, (family.messages.get(message) ?? 0) + count)
    }
    family.messages = new Map(mostFrequent(family.messages).slice(0, MAX_MESSAGES))
    this.tallies.set(pattern.id, family)
    const sameShape = this.families.get(String(shape)) ?? { shape, byKey: new Map() }
    this.families.set(String(shape), sameShape)
    sameShape.byKey.set(key, family)
  }
}

/** A family can join only one that fixes no more words than it does itself. */
const keyOf = ({ pattern, words, shape: own }: Tally<unknown>, shape: Shape): string | undefined =>
  own && (shape[0] > own[0] || shape[1] > own[1]) ? undefined : familyKey(pattern, words, shape)

/** The shapes that leave a gap of so many words, from this word on. Names come early, so it looks only so far. */
const shapesAround = (gap: number, { length }: ReadonlyArray<string>, from: number): Array<Shape> => {
  const shapes: Array<Shape> = []
  for (let before = from; before + gap <= length && before < 40; before++)
    shapes.push([before, Math.min(length - before - gap, MAX_FIXED_WORDS)])
  return shapes
}

const countIn = <Example>(tally: Tally<Example>, count: number, time: string | undefined, example: Example): void => {
  tally.count += count
  if ((time ?? "") < (tally.latest ?? "")) return
  tally.latest = time
  tally.example = example
}

const mostFrequent = (messages: ReadonlyMap<string, number>): Array<[string, number]> =>
  [...messages].sort(([, a], [, b]) => b - a)

/** Groups dead letters by reason, the largest group first. */
export const groupDeadLetters = <E>(letters: Stream.Stream<DeadLetter, E>): Effect.Effect<ReadonlyArray<Group>, E> =>
  Effect.gen(function* () {
    const groups = new Groups<DeadLetter>()
    yield* Stream.runForEachChunk(letters, (chunk) =>
      Effect.sync(() => {
        for (const letter of chunk) {
          const pattern = patternOf(letter.reason)
          groups.add(pattern, letter.reason?.message ?? pattern.message, letter.reason?.time, letter)
        }
      })
    )
    return groups.list()
  })
