import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { familyKey, familyOf, MAX_FIXED_WORDS, type Shape, shapesAroundNames, wordsOf } from "./family.ts"
import { Messages } from "./messages.ts"
import type { Letter } from "./mirror.ts"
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
  readonly messages: Messages
  latest: string | undefined
  example: Example
}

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
class Groups<Example> {
  private readonly tallies = new Map<string, Tally<Example>>()
  /** By their shapes, and then by their keys. No other tally belongs to one of them. */
  private readonly families = new Map<string, { shape: Shape; byKey: Map<string | undefined, Tally<Example>> }>()
  private foldAt = SAMPLE_GROUPS
  private doubtful = new Set<Tally<Example>>()

  add(pattern: ReasonPattern, message: string, time: string | undefined, example: Example): void {
    const tally = this.tallies.get(pattern.wideId) ?? this.tallyFor(pattern, example)
    // A group goes by its members' id, for as long as they all have the same.
    if (tally.pattern.id !== pattern.id && tally.pattern.id !== tally.key)
      tally.pattern = { ...tally.pattern, id: tally.key }
    tally.messages.add(message)
    countIn(tally, 1, time, example)
    if (this.tallies.size < this.foldAt) return
    this.fold()
    this.foldAt = Math.max(SAMPLE_GROUPS, 2 * this.tallies.size)
  }

  /**
   * Ends the adding, and says whether each dead letter must be given to `recount`. That is so if a frequent message
   * found no room, or if one may fit two families: both ids select it, so both must count it.
   */
  settle(): boolean {
    this.fold()
    const tallies = [...this.tallies.values()]
    const mayOverlap = (tally: Tally<Example>) =>
      tally.shape &&
      tallies.some((other) => other.shape && other !== tally && other.pattern.kind === tally.pattern.kind)
    this.doubtful = new Set(tallies.filter((tally) => tally.messages.hidesFrequent() || mayOverlap(tally)))
    for (const tally of this.doubtful) {
      tally.count = 0
      tally.messages.restart()
    }
    return this.doubtful.size > 0
  }

  recount(pattern: ReasonPattern, message: string): void {
    const own = this.tallies.get(pattern.wideId)
    for (const tally of own ? [own] : this.familiesOf(pattern)) {
      if (!this.doubtful.has(tally)) continue
      tally.count += 1
      tally.messages.add(message)
    }
  }

  /** The largest first. */
  list(): Array<Group<Example>> {
    return Array.from(this.tallies.values(), ({ pattern, count, messages, latest, example }) => ({
      pattern,
      count,
      messages: messages
        .mostFrequent()
        .map(([message, count]) => ({ id: messageIdOf(pattern, message), message, count })),
      latest,
      example
    }))
      .filter(({ count }) => count > 0)
      .sort((a, b) => b.count - a.count || a.pattern.id.localeCompare(b.pattern.id))
  }

  private tallyFor({ id, wideId, kind, message, path, sqlstate }: ReasonPattern, example: Example): Tally<Example> {
    const pattern = { id, kind, message, ...(path && { path }), ...(sqlstate && { sqlstate }) }
    const [family] = this.familiesOf(pattern)
    if (family !== undefined) return family
    const words = wordsOf(pattern)
    const tally = { key: wideId, pattern, words, count: 0, messages: new Messages(), latest: undefined, example }
    this.tallies.set(wideId, tally)
    return tally
  }

  private familiesOf(pattern: Pattern): Array<Tally<Example>> {
    const words = wordsOf(pattern)
    return [...this.families.values()].flatMap(({ shape, byKey }) => byKey.get(familyKey(pattern, words, shape)) ?? [])
  }

  /** First where the messages plainly differ in a name. Then, only while there are too many groups, wherever it helps. */
  private fold(): void {
    this.foldBy(MIN_FAMILY, ({ pattern, words }) => (isFreeText(pattern) ? shapesAroundNames(words) : []))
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
    const family: Tally<Example> = {
      ...first,
      key: pattern.id,
      pattern,
      words,
      shape,
      count: 0,
      messages: new Messages()
    }
    for (const member of this.tallies.values()) {
      if (keyOf(member, shape) !== key) continue
      this.tallies.delete(member.key)
      if (member.shape) this.families.get(String(member.shape))?.byKey.delete(keyOf(member, member.shape))
      countIn(family, member.count, member.latest, member.example)
      family.messages.absorb(member.messages)
    }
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

/** Groups an index's dead letters by reason, the largest group first. */
export const groupLetters = (letters: ReadonlyArray<Letter>): Array<Group<Letter>> => {
  const groups = new Groups<Letter>()
  for (const letter of letters) groups.add(letter.summary.pattern, letter.summary.message, letter.summary.time, letter)
  if (groups.settle()) for (const { summary } of letters) groups.recount(summary.pattern, summary.message)
  return groups.list()
}

export interface Grouped {
  /** Of all the dead letters. One may be in two groups. */
  readonly count: number
  /** The largest first. */
  readonly groups: ReadonlyArray<Group>
}

/** Groups dead letters by reason. It may run the stream twice. */
export const groupDeadLetters = <E>(letters: Stream.Stream<DeadLetter, E>): Effect.Effect<Grouped, E> =>
  Effect.gen(function* () {
    const groups = new Groups<DeadLetter>()
    const forEach = (use: (pattern: ReasonPattern, message: string, letter: DeadLetter) => void) =>
      Stream.runFold(Stream.chunks(letters), 0, (count, chunk) => {
        for (const letter of chunk) {
          const pattern = patternOf(letter.reason)
          use(pattern, letter.reason?.message ?? pattern.message, letter)
        }
        return count + chunk.length
      })
    const count = yield* forEach((pattern, message, letter) =>
      groups.add(pattern, message, letter.reason?.time, letter)
    )
    if (groups.settle()) yield* forEach((pattern, message) => groups.recount(pattern, message))
    return { count, groups: groups.list() }
  })
