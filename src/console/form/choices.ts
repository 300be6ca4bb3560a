import { and, eq, inArray, type SQL, sql } from "drizzle-orm"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { query } from "../../handler/tx.ts"
import type { Choice } from "./control.ts"
import { labelColumnOf } from "./relations.ts"
import type { Situation } from "./situation.ts"
import { escapeLike, tryValues, untyped } from "./statements.ts"
import { withLineFeeds } from "./typed.ts"
import type { Vocabulary } from "./vocabulary.ts"

/** With more choices than this, a picker becomes a search. */
const MAX_LISTED = 50
const MAX_FOUND = 20

/** A vocabulary's services are the handler's, which the caller has provided. */
type Loading<A> = Effect.Effect<A, unknown, unknown>
type TableVocabulary = Extract<Vocabulary<unknown>, { _tag: "Table" }>

const loadTerms = (
  { load }: Extract<Vocabulary<unknown>, { _tag: "Terms" }>,
  situation: Situation
): Loading<ReadonlyArray<Choice>> =>
  Effect.map(load(situation), (terms) =>
    terms.map((it) =>
      typeof it === "string" ? { value: it, label: it } : { value: String(it.value), label: it.label }
    )
  )

const labelOf = ({ value, label = labelColumnOf(value.table) ?? value }: TableVocabulary): SQL<string> =>
  sql`coalesce(nullif((${label})::text, ''), ${value}::text)`

const byLabel = new Intl.Collator("en", { numeric: true })

/** Sorted here, after the limit, since PostgreSQL would read a large table whole to sort it. */
const selectRows = (vocabulary: TableVocabulary, where: SQL | undefined, limit: number): Loading<Array<Choice>> => {
  const { value } = vocabulary
  return query((db) =>
    db
      .select({ value: sql<string>`${value}::text`, label: sql<string>`left(${labelOf(vocabulary)}, 200)` })
      .from(value.table)
      .where(and(sql`${value} IS NOT NULL`, where && sql`(${where})`))
      .limit(limit)
  ).pipe(
    tryValues,
    Effect.map((found) => Either.getOrElse(found, () => []).sort((a, b) => byLabel.compare(a.label, b.label)))
  )
}

const allowedBy = ({ where }: TableVocabulary, situation: Situation): SQL | undefined => {
  const condition = where?.(situation)
  return condition && sql`(${condition})`
}

const among = ({ value }: TableVocabulary, values: ReadonlyArray<string>): SQL => inArray(value, values.map(untyped))

/** Those of the values that may be picked, as the vocabulary spells them. */
export const findAllowed = (
  vocabulary: Vocabulary<unknown>,
  situation: Situation,
  values: ReadonlyArray<string>
): Loading<ReadonlyArray<Choice>> => {
  if (values.length === 0) return Effect.succeed([])
  const wanted = new Set(values.map(withLineFeeds))
  const spellings = [...new Set([...values, ...wanted])]
  const found =
    vocabulary._tag === "Terms"
      ? loadTerms(vocabulary, situation)
      : selectRows(vocabulary, and(among(vocabulary, spellings), allowedBy(vocabulary, situation)), spellings.length)
  return Effect.map(found, (choices) => choices.filter(({ value }) => wanted.has(withLineFeeds(value))))
}

/** A choice for each of the values. One that the vocabulary lacks is its own label. */
export const labelValues = (
  vocabulary: Vocabulary<unknown>,
  situation: Situation,
  values: ReadonlyArray<string>
): Loading<ReadonlyArray<Choice>> =>
  Effect.map(findAllowed(vocabulary, situation, values), (found) => {
    const known = new Set(found.map(({ value }) => withLineFeeds(value)))
    return [...found, ...values.filter((it) => !known.has(withLineFeeds(it))).map((value) => ({ value, label: value }))]
  })

/** What a picker offers. */
export interface Offer {
  readonly choices: ReadonlyArray<Choice>
  readonly search: { readonly text: string; readonly more: boolean } | undefined
}

const searchRows = (vocabulary: TableVocabulary, situation: Situation, text: string): Loading<Array<Choice>> =>
  Effect.gen(function* () {
    const allowed = allowedBy(vocabulary, situation)
    if (text === "") return yield* selectRows(vocabulary, allowed, MAX_LISTED + 1)
    const label = labelOf(vocabulary)
    const holdsText = sql`${label} ILIKE ${`%${escapeLike(text)}%`}`
    const byValue = yield* selectRows(vocabulary, and(allowed, among(vocabulary, [text])), 1)
    const partly = yield* selectRows(vocabulary, and(allowed, holdsText), MAX_FOUND + 1)
    // No longer search could single out a label that is part of many others.
    const exactly = partly.length > MAX_FOUND && eq(label, text)
    return [...byValue, ...(exactly ? yield* selectRows(vocabulary, and(allowed, exactly), MAX_FOUND) : []), ...partly]
  })

const searchTerms = (terms: ReadonlyArray<Choice>, text: string): ReadonlyArray<Choice> => {
  const isExact = ({ value, label }: Choice) => value === text || label === text
  const holdsText = ({ label }: Choice) => label.toLowerCase().includes(text.toLowerCase())
  return text === "" ? terms : [...terms.filter(isExact), ...terms.filter(holdsText)]
}

/** The choices to show. What is `picked` is always among them, so that an untouched form posts it back. */
export const offer = (
  vocabulary: Vocabulary<unknown>,
  situation: Situation,
  picked: ReadonlyArray<string>,
  searched: string
): Loading<Offer> =>
  Effect.gen(function* () {
    const text = searched.replaceAll("\0", "").trim()
    const found =
      vocabulary._tag === "Terms"
        ? searchTerms(yield* loadTerms(vocabulary, situation), text)
        : yield* searchRows(vocabulary, situation, text)
    const isSearch = text !== "" || found.length > MAX_LISTED
    const listed = isSearch ? found.slice(0, MAX_FOUND) : found
    const values = new Set(listed.map(({ value }) => withLineFeeds(value)))
    const missing = picked.filter((value) => value !== "" && !values.has(withLineFeeds(value)))
    const all = [...(yield* labelValues(vocabulary, situation, missing)), ...listed]
    return {
      choices: [...new Map(all.map((choice) => [choice.value, choice])).values()],
      search: isSearch ? { text: searched, more: found.length > listed.length } : undefined
    }
  })
