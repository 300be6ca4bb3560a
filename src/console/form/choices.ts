import { and, eq, inArray, type SQL, sql } from "drizzle-orm"
import type { PgColumn } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { query } from "../../handler/tx.ts"
import { isBlank, legible } from "../view/blank.ts"
import type { Choice } from "./control.ts"
import { KnownModels, referredBy } from "./sight.ts"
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

/** A table's rows as one user may see them. */
interface Rows {
  readonly value: PgColumn
  readonly label: SQL<string>
  readonly allowed: SQL | undefined
  /** Their model hides the values, so a row is found only by someone who knows its value. */
  readonly isUnlisted: boolean
}

/** A vocabulary that names its own label has chosen what to show. */
const rowsOf = ({ value, label, where }: TableVocabulary, situation: Situation): Effect.Effect<Rows> =>
  Effect.map(KnownModels, (models) => {
    const seen = label ? { label, isOpen: true } : referredBy(models, situation.user, value.table, [value])
    const condition = where?.(situation)
    return {
      value,
      label: sql`coalesce(nullif((${seen.label ?? value})::text, ''), ${value}::text)`,
      allowed: condition && sql`(${condition})`,
      isUnlisted: !seen.isOpen
    }
  })

const byLabel = new Intl.Collator("en", { numeric: true })

const named = ({ value, label }: Choice): Choice => ({ value, label: isBlank(label) ? legible(value) : label })

/** Sorted here, after the limit, since PostgreSQL would read a large table whole to sort it. */
const selectRows = ({ value, label, allowed }: Rows, where: SQL | undefined, limit: number): Loading<Array<Choice>> =>
  query((db) =>
    db
      .select({ value: sql<string>`${value}::text`, label: sql<string>`left(${label}, 200)` })
      .from(value.table)
      .where(and(sql`${value} IS NOT NULL`, allowed, where))
      .limit(limit)
  ).pipe(
    tryValues,
    Effect.map((found) => Either.getOrElse(found, () => []).map(named)),
    Effect.map((choices) => choices.sort((a, b) => byLabel.compare(a.label, b.label)))
  )

const among = ({ value }: Rows, values: ReadonlyArray<string>): SQL => inArray(value, values.map(untyped))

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
      : Effect.flatMap(rowsOf(vocabulary, situation), (it) => selectRows(it, among(it, spellings), spellings.length))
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
    const unknown = values.filter((it) => !known.has(withLineFeeds(it)))
    return [...found, ...unknown.map((value) => ({ value, label: legible(value) }))]
  })

/** What a picker offers. */
export interface Offer {
  readonly choices: ReadonlyArray<Choice>
  readonly search: { readonly text: string; readonly more: boolean } | undefined
}

const searchRows = (rows: Rows, text: string): Loading<Array<Choice>> =>
  Effect.gen(function* () {
    if (text === "") return rows.isUnlisted ? [] : yield* selectRows(rows, undefined, MAX_LISTED + 1)
    const byValue = yield* selectRows(rows, among(rows, [text]), 1)
    if (rows.isUnlisted) return byValue
    const partly = yield* selectRows(rows, sql`${rows.label} ILIKE ${`%${escapeLike(text)}%`}`, MAX_FOUND + 1)
    // No longer search could single out a label that is part of many others.
    const exactly = partly.length > MAX_FOUND ? yield* selectRows(rows, eq(rows.label, text), MAX_FOUND) : []
    return [...byValue, ...exactly, ...partly]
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
    const source = vocabulary._tag === "Terms" ? vocabulary : yield* rowsOf(vocabulary, situation)
    const isTerms = "load" in source
    const found = isTerms ? searchTerms(yield* loadTerms(source, situation), text) : yield* searchRows(source, text)
    const isWithheld = !isTerms && source.isUnlisted && text === ""
    const isSearch = text !== "" || found.length > MAX_LISTED || isWithheld
    const listed = isSearch ? found.slice(0, MAX_FOUND) : found
    const values = new Set(listed.map(({ value }) => withLineFeeds(value)))
    const missing = picked.filter((value) => value !== "" && !values.has(withLineFeeds(value)))
    const all = [...(yield* labelValues(vocabulary, situation, missing)), ...listed]
    return {
      choices: [...new Map(all.map((choice) => [choice.value, choice])).values()],
      search: isSearch ? { text: searched, more: found.length > listed.length || isWithheld } : undefined
    }
  })
